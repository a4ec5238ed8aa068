"""`stats`. Start at `stage.py`."""
