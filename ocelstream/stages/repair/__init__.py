"""`repair`. Start at `stage.py`."""
