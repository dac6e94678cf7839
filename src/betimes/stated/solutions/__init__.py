"""A model with its optimal policy, and that policy applied to cases and to other models."""
