"""One file per stage. Stages know records, never formats."""
