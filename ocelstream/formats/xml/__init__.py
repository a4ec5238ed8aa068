"""OCEL 2.0 XML."""
