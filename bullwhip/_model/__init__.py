"""What a model is: its law, its values, its topology and the signals that drive it."""
