"""OCEL 2.0 SQLite."""
