"""OCEL 2.0 JSON."""
