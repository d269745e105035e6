"""Convex cones, known by their barriers."""

from unsaddle._model.cones.exponential import ExponentialCone
from unsaddle._model.cones.product import ConeProduct
from unsaddle._model.cones.protocol import Cone, Renumbered
from unsaddle._model.cones.second_order import SecondOrderCone
from unsaddle._model.cones.semidefinite import PSDCone
from unsaddle._model.cones.validation import validate_cones

__all__ = [
    "Cone",
    "ConeProduct",
    "ExponentialCone",
    "PSDCone",
    "Renumbered",
    "SecondOrderCone",
    "validate_cones",
]
