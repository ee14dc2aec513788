"""The fast time loop: like sites in a row, at a fixed step."""
