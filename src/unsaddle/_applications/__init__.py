"""Semidefinite programs and max-cut."""
