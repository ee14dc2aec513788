"""Where a model is stable, as exact formulas in its parameters."""
