"""Bytes in and out: sources, compression, atomic output, and spilling to temporary files."""
