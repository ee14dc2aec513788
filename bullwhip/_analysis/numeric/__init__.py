"""Roots and solves, in floats, for linear systems with delays."""
