"""Tell a Spark frame from other logs, without loading Spark."""


def is_spark(log: object) -> bool:
    if not type(log).__module__.startswith("pyspark."):
        return False
    from betimes.spark.start import require_spark

    require_spark()
    return True
