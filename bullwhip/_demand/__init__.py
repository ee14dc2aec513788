"""Records of demand, read from files as people save them."""
