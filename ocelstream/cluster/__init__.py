"""Converts on a Dask cluster: a survey finds each section, its spans become parts, and those are
joined. All three are tasks, so the client sees only types, counts and warnings.
"""
