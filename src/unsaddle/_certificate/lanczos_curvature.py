"""The randomized curvature test, for problems known only through products."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from unsaddle._certificate.finding import Effort, Finding
from unsaddle._linalg.lanczos import least_curvature
from unsaddle._linalg.matrix import Matrix, Operator, Vector
from unsaddle._linalg.projection import null_space_projector

_FAILURE_PROBABILITY = 1e-4
_KEEN = 1e-2  # this part of the tolerance is still worth a step


def lanczos_test(
    hessians: Sequence[Matrix], jacobian: Matrix, scale: Vector, tolerance: float, effort: Effort
) -> Finding:
    """`scale` maps to the user's variables, in which the estimate is reported."""
    m, n = jacobian.shape
    project = null_space_projector(jacobian, effort.check) if m else None

    def curve(v: Vector) -> Vector:
        return sum((term @ v for term in hessians[1:]), hessians[0] @ v)

    def reduced(v: Vector) -> Vector:
        assert project is not None
        tangent = project(v)
        return project(curve(tangent)) + (v - tangent)  # normal directions get curvature 1

    operator = Operator((n, n), reduced if m else curve)
    result = least_curvature(
        operator if m or len(hessians) > 1 else hessians[0],
        np.random.default_rng(effort.seed),
        tolerance=tolerance,
        failure_probability=_FAILURE_PROBABILITY,
        keen=_KEEN * tolerance,
        check=effort.check,
    )
    direction = result.direction
    if direction is not None and project is not None:
        direction = project(direction)
    value = result.value / float(np.mean(scale**2))
    method = f"{result.iterations} Lanczos steps on the reduced Hessian"
    return Finding(result.certified, value, "estimate", method, direction, _FAILURE_PROBABILITY)
