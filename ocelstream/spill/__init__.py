"""All that waits on disk, so that memory does not grow with the log."""
