"""What SQLite, bundles, CSV and OCEL 1.0 share: rows, columns, and records put together."""
