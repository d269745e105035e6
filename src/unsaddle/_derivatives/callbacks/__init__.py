"""The model of a problem that is given as Python functions."""
