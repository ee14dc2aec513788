"""Records of demand: read from files as people save them, and replayed through a chain."""
