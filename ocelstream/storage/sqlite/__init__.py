"""Connections to SQLite files that other programs may be using."""
