"""Solved problems, and the questions that they answer."""
