"""From a file as people save it to one value for each period. Knows no model."""
