"""The Spark engine. Executors run the embedded code on parts of a log."""
