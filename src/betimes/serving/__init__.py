"""`serve`: a plan behind HTTP, for people and systems. Only this imports Starlette."""
