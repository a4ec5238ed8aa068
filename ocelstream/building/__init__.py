"""`build`: tables and a mapping go in, and records come out. Start at `builder.py`."""

TABLE_FORMATS = ("csv", "jsonl", "parquet", "xes", "xlsx", "sqlite")  # each is a module in tables/
