"""Records, values, times and problems: what a log means, apart from any file."""
