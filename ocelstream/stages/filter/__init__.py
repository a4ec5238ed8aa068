"""`filter`. Start at `stage.py`."""
