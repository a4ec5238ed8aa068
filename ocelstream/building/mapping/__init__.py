"""The mapping: how it is read, checked, and bound to the columns of its tables."""
