"""JSON Lines, our pipe format. docs/formats.md defines it."""

VERSION = 1
