"""Flat arrays of states, the passes over them, and one compiler for each kind of motion."""
