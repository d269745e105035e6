"""Finite differences that stay within the bounds and choose their own steps."""
