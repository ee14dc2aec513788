"""From a model's equations to Python source, and from source to machine code."""
