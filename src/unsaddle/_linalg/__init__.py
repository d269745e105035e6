"""Krylov methods and factorizations. Nothing here knows what a problem is."""
