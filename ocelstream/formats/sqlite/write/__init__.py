"""Writes a new SQLite log. Start at `writer.py`."""
