"""A model laid out on a finite set of sites, and the signals that drive it."""
