"""The Spark engine: it orders events into cases and counts them. The learner is the same."""
