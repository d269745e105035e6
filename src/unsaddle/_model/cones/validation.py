"""Checks of the cones that a user passes, with errors that name the cause."""

from __future__ import annotations

import math
from collections.abc import Iterable
from numbers import Real
from typing import Any

import numpy as np

from unsaddle._linalg.matrix import Vector, largest
from unsaddle._model.cones.exponential import ExponentialCone
from unsaddle._model.cones.protocol import Cone, Renumbered, as_indices, require_distinct
from unsaddle._model.cones.second_order import SecondOrderCone
from unsaddle._model.cones.semidefinite import PSDCone

BUILT_IN = (SecondOrderCone, PSDCone, ExponentialCone)

_METHODS = ("interior_point", "barrier", "gradient", "hessian")
_MEMBERS = ("indices", "degree", *_METHODS)
# Loose enough for derivatives by differences or in single precision.
_IDENTITY_TOLERANCE = 1e-4


def validate_cones(cones: Any, n: int) -> tuple[Cone, ...]:
    """One cone or several, for n variables, as a tuple whose `indices` are integer arrays."""
    if cones is None:
        return ()
    if isinstance(cones, str) or not isinstance(cones, Iterable):
        cones = [cones]
    checked = []
    owners = np.full(n, -1)
    for number, given in enumerate(cones):
        name = f"cones[{number}] ({type(given).__name__})"
        cone = given if type(given) in BUILT_IN else _checked_user_cone(given, name)
        indices = cone.indices
        if indices.max() >= n:
            raise ValueError(
                f"{name} has the index {indices.max()}, out of range for x with {n} entries"
            )
        if owners[indices].max() >= 0:
            shared = indices[owners[indices] >= 0][0]
            raise ValueError(
                f"cones[{owners[shared]}] and cones[{number}] overlap: both hold the index "
                f"{shared}. Give the second a new variable, and tie the two with an equality"
            )
        owners[indices] = number
        checked.append(cone)
    return tuple(checked)


def _checked_user_cone(cone: Any, name: str) -> Cone:
    if isinstance(cone, type):
        raise TypeError(f"cones holds the class {cone.__name__}; pass an instance of it")
    # A subclass of the protocol inherits its empty members.
    missing = [
        member
        for member in _MEMBERS
        if getattr(type(cone), member, None) is getattr(Cone, member) or not hasattr(cone, member)
    ]
    if missing:
        raise TypeError(
            f"{name} is not a cone: it lacks {', '.join(missing)}. Use SecondOrderCone, PSDCone, "
            "ExponentialCone, or an object with the attributes indices and degree and the methods "
            "interior_point(), barrier(v), gradient(v) and hessian(v)"
        )
    for member in _METHODS:
        if not callable(getattr(cone, member)):
            raise TypeError(f"{member} of {name} must be a method")
    if not isinstance(cone.degree, Real) or not 1 <= float(cone.degree) < math.inf:
        raise ValueError(f"the degree of {name} must be a number, 1 or more, not {cone.degree!r}")
    checked = Renumbered(cone, require_distinct(as_indices(cone.indices, name), name))
    _check_barrier(checked, name)
    return checked


def _check_barrier(cone: Cone, name: str) -> None:
    """Test the identities of logarithmic homogeneity at the cone's own interior point."""
    size = cone.indices.size
    v = _finite(cone.interior_point(), (size,), f"interior_point() of {name}")
    with np.errstate(all="ignore"):
        value = cone.barrier(v.copy())
        if np.ndim(value) or not np.isfinite(value):
            raise ValueError(f"barrier(interior_point()) of {name} must be a finite number")
        try:
            opposite = cone.barrier(-v)
        except (ArithmeticError, ValueError) as error:
            raise ValueError(f"barrier(v) of {name} must return inf outside the cone") from error
    if isinstance(opposite, complex) or np.isfinite(opposite):
        raise ValueError(
            f"barrier(v) of {name} must return inf outside the cone, "
            f"but is {opposite} at -interior_point()"
        )
    gradient = _finite(cone.gradient(v.copy()), (size,), f"gradient(v) of {name}")
    hessian = _finite(cone.hessian(v.copy()), (size, size), f"hessian(v) of {name}")
    shown_degree = (value - cone.barrier(2 * v)) / math.log(2)
    if not abs(shown_degree - cone.degree) <= _IDENTITY_TOLERANCE * cone.degree:
        raise ValueError(
            f"{name} has degree {cone.degree}, but barrier(v) - barrier(2 v) is {shown_degree:.6g} "
            "log(2). The barrier must be logarithmically homogeneous of that degree"
        )
    if abs(gradient @ v + cone.degree) > _IDENTITY_TOLERANCE * (np.abs(gradient) @ np.abs(v)):
        raise ValueError(
            f"gradient(v) of {name} is not that of its barrier: "
            f"gradient(v) @ v is {gradient @ v:.6g}, and must be -degree"
        )
    if largest(hessian @ v + gradient) > _IDENTITY_TOLERANCE * largest(np.abs(hessian) @ np.abs(v)):
        raise ValueError(
            f"hessian(v) of {name} is not that of its barrier: hessian(v) @ v must be -gradient(v)"
        )
    if np.linalg.eigvalsh(hessian)[0] <= 0:
        raise ValueError(f"hessian(v) of {name} must be positive definite inside the cone")


def _finite(array: Vector, shape: tuple[int, ...], name: str) -> Vector:
    if array.shape != shape:
        raise ValueError(f"{name} must have shape {shape}, not {array.shape}")
    if not np.isfinite(array).all():
        raise ValueError(f"{name} must be finite at interior_point()")
    return array
