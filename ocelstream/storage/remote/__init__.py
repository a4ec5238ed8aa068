"""Files behind URLs: on web servers, and in the stores that fsspec knows."""
