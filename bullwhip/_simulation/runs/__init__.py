"""One run, from its arguments to its file."""
