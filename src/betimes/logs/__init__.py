"""Event logs as people have them, read into flat arrays. Importing this loads Polars."""
