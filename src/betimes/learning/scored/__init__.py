"""The learner of scored plans: boosted trees give a score, and the scores make a chain."""
