"""Event logs as people have them, read into flat arrays. The readers load Polars."""
