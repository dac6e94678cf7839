"""Learn the effect of acting from the actions in a log, and a plan from that."""
