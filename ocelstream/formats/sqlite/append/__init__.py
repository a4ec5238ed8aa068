"""Adds to an SQLite log that exists, with the code of `read/` and `write/`. Start at `sink.py`."""
