"""Optimal stopping on an acyclic Markov chain, by backward induction."""
