"""The sleep estimated from past measurements, by historical simulation. It loads Polars."""
