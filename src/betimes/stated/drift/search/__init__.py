"""Searches for parameters at which a plan is really beaten. No proof rests on these."""
