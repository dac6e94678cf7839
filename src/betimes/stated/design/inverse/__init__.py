"""Inverse design: the nearest parameters at which a given policy is optimal."""
