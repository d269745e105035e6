"""The algorithms, and the parts that they share."""
