"""Variance ratios of chains that order once a period, in closed form and in numbers."""
