"""The infinite chain and the ring, where each wave keeps its shape."""
