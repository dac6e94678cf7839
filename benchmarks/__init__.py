"""Measurements beside the peers. docs/figures.md has the method and the results."""
