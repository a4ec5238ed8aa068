"""Single tables, which are only written: a flattened log, or the result of a query."""

FLAT_FORMATS = ("xes", "csv", "parquet")  # also the endings, and the modules with `write`
RESULT_FORMATS = ("csv", "parquet", "xlsx")
