"""Inverse design: the nearest parameters at which a given policy is optimal.

`target` says what must hold. `reward`, `costs`, `probabilities`, `turns` and `edges` each vary one
kind of parameter, by way of an interval, a linear programme, or a search that solves many of those.
"""
