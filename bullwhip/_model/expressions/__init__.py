"""Text to SymPy and back, and SymPy to numbers. Knows no model."""
