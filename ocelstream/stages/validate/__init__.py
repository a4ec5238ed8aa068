"""`validate`. Start at `stage.py`."""
