"""A live session behind HTTP, for people and systems. Only this imports Starlette."""
