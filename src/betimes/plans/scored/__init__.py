"""Plans that score a case from its attributes and times: what they store, and how they decide."""
