"""How long a plan stays optimal as its parameters drift.

Users count drift in steps. Here that count is an `age`, the steps since the measurement, so that a
variable `step` always holds an event's number within its case.
"""
