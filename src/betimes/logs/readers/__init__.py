"""Event logs as people have them, read into flat arrays. These modules load Polars."""
