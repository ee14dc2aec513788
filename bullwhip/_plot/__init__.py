"""The functions of `bullwhip.plot`."""
