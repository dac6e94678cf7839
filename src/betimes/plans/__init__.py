"""The public `Plan`, and its file."""
