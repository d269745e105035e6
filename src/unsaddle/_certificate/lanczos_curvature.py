"""The randomized curvature test, for problems known only through products."""

from __future__ import annotations

import math
from collections.abc import Sequence

import numpy as np

from unsaddle._certificate.finding import Effort, Finding
from unsaddle._linalg.lanczos import least_curvature
from unsaddle._linalg.matrix import Matrix, Operator, Vector
from unsaddle._linalg.projection import null_space_projector

_FAILURE_PROBABILITY = 1e-4
_STREAM = 0x1A2C
_KEEN = 1e-2  # this part of the tolerance is still worth a step
# Given to the directions that the constraints forbid. The Hessian's rows have about unit size, so
# this lies above its least eigenvalue, and not so far as to slow the test.
_NORMAL_CURVATURE = 2.0
# For more variables the basis is not stored, and a Ritz vector would double the products.
_RITZ_VECTOR_SIZE = 20_000


def lanczos_test(
    hessians: Sequence[Matrix], jacobian: Matrix, scale: Vector, tolerance: float, effort: Effort
) -> Finding:
    """`scale` maps to the user's variables, in which the estimate is reported."""
    m, n = jacobian.shape
    project = null_space_projector(jacobian, effort.check)
    if project.rank == n:
        return Finding(True, math.inf, "estimate", "the constraints, which leave no direction")

    def curve(v: Vector) -> Vector:
        return sum((term @ v for term in hessians[1:]), hessians[0] @ v)

    def reduced(v: Vector) -> Vector:
        tangent = project(v)
        return project(curve(tangent) - _NORMAL_CURVATURE * tangent) + _NORMAL_CURVATURE * v

    result = least_curvature(
        Operator((n, n), reduced if m else curve),
        # A stream of its own: the bound fails if the user drew the problem from the same one.
        np.random.default_rng(np.random.SeedSequence(effort.seed, spawn_key=(_STREAM,))),
        tolerance=tolerance,
        failure_probability=_FAILURE_PROBABILITY,
        keen=-math.inf if n <= _RITZ_VECTOR_SIZE else _KEEN * tolerance,
        check=effort.check,
    )
    value, direction = result.value / float(np.mean(scale**2)), result.direction
    if direction is not None:
        direction = project(direction)
        if direction @ direction > 0.5:
            value = float(direction @ curve(direction) / np.square(scale * direction).sum())
        if result.value >= -_KEEN * tolerance:
            direction = None
    method = f"{result.iterations} Lanczos steps on the reduced Hessian"
    return Finding(result.certified, value, "estimate", method, direction, _FAILURE_PROBABILITY)
