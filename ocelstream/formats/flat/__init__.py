"""The formats of a flattened log, which are only written. Each is a module with `write`."""

FLAT_FORMATS = ("xes", "csv", "parquet")  # also the endings of their names
