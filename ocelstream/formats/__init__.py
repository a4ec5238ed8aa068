"""One package per file format, and what they share. `table.py` lists them."""
