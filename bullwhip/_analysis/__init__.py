"""Linear theory, derived from a model's own equations."""
