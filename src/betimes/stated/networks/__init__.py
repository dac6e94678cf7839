"""Places, the edges between them, and how those change with the time of day."""
