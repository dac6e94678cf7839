"""Whether a plan is still optimal, and for how long it will stay so."""
