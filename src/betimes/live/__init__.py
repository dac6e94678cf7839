"""Decisions on live events, with state that survives a crash."""
