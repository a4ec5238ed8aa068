"""OCEL 1.0, which is only read. Its types are inferred, so its records wait in an assembly."""
