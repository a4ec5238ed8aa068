"""SQL on a log, which DuckDB sees as five tables and a view. This needs duckdb and pyarrow.

The tables are a picture that loses things, such as offsets and misfits. So `edit` never makes a log
of them. It finds what the statements have changed, and lays that over the records.
"""
