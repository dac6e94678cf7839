"""Event logs in memory, and what their readers are told."""
