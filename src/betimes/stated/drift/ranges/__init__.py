"""A drift file, and the range of parameters that it allows at each step."""
