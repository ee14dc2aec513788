"""Kernels generated from a model's own equations, and the runs that they compute."""
