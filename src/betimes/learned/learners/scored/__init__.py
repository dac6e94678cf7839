"""The scored learner: boosted trees give a score, and the scores make a Markov chain."""
