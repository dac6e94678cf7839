"""How long to trust a plan, estimated from past measurements. Reading them loads Polars."""
