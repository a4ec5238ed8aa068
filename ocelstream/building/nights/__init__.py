"""A run that adds to a log, and reads only what its tables' cursors say is new.

Whatever is in doubt makes a night read more, never less: it does no harm to read a row twice.
"""
