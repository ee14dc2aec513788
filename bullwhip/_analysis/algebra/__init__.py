"""Exact polynomials and series. Knows no stability."""
