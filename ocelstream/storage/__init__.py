"""Files: sources, compression, encodings, URLs, databases in use, and atomic output."""
