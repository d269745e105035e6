"""Grapiglia and Yuan's inexact augmented Lagrangian method."""

from unsaddle._methods.inexact_al.method import InexactAL

__all__ = ["InexactAL"]
