"""The ways to write a model: the supply chain, its strategies, and model files."""
