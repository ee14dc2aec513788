"""A model as a text of lines: read, lowered to a first-order `Law`, and written again."""
