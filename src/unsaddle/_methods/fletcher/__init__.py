"""Goyens, Eftekhari and Boumal's method on Fletcher's augmented Lagrangian."""

from unsaddle._methods.fletcher.method import Fletcher

__all__ = ["Fletcher"]
