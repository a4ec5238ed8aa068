"""Cuts a file into partitions, and converts them on an executor."""
