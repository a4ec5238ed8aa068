"""One module for each kind of table. `table.py` has their contract, and `catalog.py` picks."""
