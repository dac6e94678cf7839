"""The pooled learner: a Markov chain over groups of histories, from activities alone."""
