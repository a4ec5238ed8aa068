"""From a path, a URL or an open file to bytes that a parser can take. Start at `source.py`."""
