"""A problem compiled to a Markov chain, with its sensors and its schedule."""
