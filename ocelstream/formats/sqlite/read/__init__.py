"""Reads an SQLite log. Start at `reader.py`."""
