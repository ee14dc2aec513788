"""Arithmetic on vectors of floats, as LLVM instructions. Knows no model."""
