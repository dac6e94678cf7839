"""Bytes, text, tables and documents from disk, with no knowledge of what they mean."""
