"""Decisions on live events, with a state in SQLite that survives a crash."""
