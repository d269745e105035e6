"""The one place that decides what a point is."""
