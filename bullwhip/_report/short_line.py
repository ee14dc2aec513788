"""The length of a line in periods that nobody has chosen. Importing it loads nothing else."""

TIERS = 4  # as many as in the beer game
