"""A law, its values, its steady state and its slopes, for any lattice model."""
