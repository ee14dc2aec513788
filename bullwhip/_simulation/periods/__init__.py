"""The time loop for models in periods, which is generated for each law."""
