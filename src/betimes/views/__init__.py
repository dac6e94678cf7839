"""Plans as text, figures and maps."""
