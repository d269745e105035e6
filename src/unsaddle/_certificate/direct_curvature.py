"""Deterministic curvature tests: eigenvalues for small problems, inertia for large ones."""

from __future__ import annotations

import dataclasses
import math
from collections.abc import Sequence

import numpy as np
from scipy.linalg import lapack

from unsaddle._certificate.finding import Finding
from unsaddle._linalg.kkt import KKT
from unsaddle._linalg.lanczos import Lanczos
from unsaddle._linalg.matrix import Matrix, Operator, Vector, largest, to_dense

# Rows that are dependent to this accuracy count as dependent, which can only enlarge the space.
_RANK_TOLERANCE = 1e-8
_DUAL_SHIFTS = (1e-8, 1e-13)  # the first is cheaper to factorize, and proves more
_INVERSE_STEPS, _DOUBLINGS = 30, 6
# Curvature under these is not looked at, whatever the tolerance: rounding would hide it.
_EIGENVALUE_RESOLUTION, _INERTIA_RESOLUTION = 1e-11, 1e-7


def eigenvalue_test(
    hessians: Sequence[Matrix], jacobian: Matrix, scale: Vector, tolerance: float
) -> Finding:
    """`scale` maps to the user's variables, in which the least eigenvalue is reported."""
    method = "eigenvalues of the reduced Hessian"
    hessian = to_dense(hessians[0])
    for term in hessians[1:]:
        hessian = hessian + to_dense(term)
    basis = _null_space(to_dense(jacobian))
    if not basis.shape[1]:
        return Finding(True, math.inf, "estimate", method)
    reduced = basis.T @ hessian @ basis
    values, vectors, _ = lapack.dsyevd(reduced)
    least, direction = values[0], vectors[:, 0]
    moves = basis * scale[:, None]
    plain, vectors, failed = lapack.dsygvd(reduced, moves.T @ moves)
    value = least / np.square(moves @ direction).sum() if failed else plain[0]
    if not failed and plain[0] < max(-tolerance, 0.1 * least) * (vectors[:, 0] @ vectors[:, 0]):
        direction = vectors[:, 0]
    found = basis @ direction if least < -min(_EIGENVALUE_RESOLUTION, tolerance) else None
    return Finding(bool(least >= -tolerance), float(value), "estimate", method, found)


def _null_space(jacobian: Vector) -> Vector:
    if not jacobian.size:
        return np.eye(jacobian.shape[1])
    wide = jacobian.shape[0] < jacobian.shape[1]
    _, singular, right, failed = lapack.dgesdd(jacobian, full_matrices=wide)
    if failed:
        _, singular, right, _ = lapack.dgesvd(jacobian, full_matrices=wide)
    return right[np.count_nonzero(singular > _RANK_TOLERANCE) :].T


def inertia_test(
    system: KKT, hessians: Sequence[Matrix], jacobian: Matrix, scale: Vector, tolerance: float
) -> Finding:
    """If H + shift I + J'J / d is positive definite, no tangent curvature is under -shift."""
    m, n = jacobian.shape
    system.load(hessians, jacobian)

    def holds(shift: float, dual: float = _DUAL_SHIFTS[-1]) -> bool:
        return system.factor(np.full(n, shift), np.full(m, dual), verify=True)

    def bound(shift: float, direction: Vector | None = None) -> Finding:
        value = -shift * largest(1 / scale) ** 2
        return Finding(True, value, "lower_bound", "inertia of the KKT matrix", direction)

    shift = min(_INERTIA_RESOLUTION, tolerance)
    if any(holds(shift, dual) for dual in _DUAL_SHIFTS[: 2 if m else 1]):
        return bound(shift)
    ladder = [tolerance * 10.0**power for power in (-3, -1.5, *range(12))]
    shift = next((rung for rung in ladder if rung > shift and holds(rung)), math.inf)
    direction = _inverse_iteration(system, np.ones(n), m) if math.isfinite(shift) else None
    if direction is not None and largest(jacobian @ direction) > 1e-6:
        direction = None  # wrong inertia at a finite dual shift proves nothing
    if shift <= tolerance:
        return bound(shift, direction)
    return Finding(False, math.nan, "estimate", "inverse iteration on the KKT matrix", direction)


def steepest_in_user_units(
    system: KKT,
    hessians: Sequence[Matrix],
    scale: Vector,
    m: int,
    tolerance: float,
    saddle: Finding,
) -> Finding:
    """A saddle's direction again, now for the least eigenvalue before the scaling."""
    assert saddle.direction is not None

    def curvature(v: Vector) -> float:
        return float(sum(v @ (term @ v) for term in hessians))

    shift = -curvature(saddle.direction) / float(np.square(scale * saddle.direction).sum())
    for _ in range(_DOUBLINGS if shift > 0 else 0):
        shift *= 2
        if system.factor(shift * scale**2, np.full(m, _DUAL_SHIFTS[-1]), verify=True):
            better = _inverse_iteration(system, scale, m)
            if better is not None and curvature(better) < -tolerance:
                return dataclasses.replace(saddle, direction=better)
            break
    return saddle


def _inverse_iteration(system: KKT, scale: Vector, m: int) -> Vector | None:
    """The tangent direction v that the factorized matrix resists least, for its |scale * v|."""
    n, padding = scale.size, np.zeros(m)
    inverse = Operator((n, n), lambda v: scale * system.solve(np.r_[scale * v, padding])[:n])
    try:
        lanczos = Lanczos(inverse, inverse @ np.random.default_rng(0).standard_normal(n))
        lanczos.extend(_INVERSE_STEPS)
        direction = inverse @ lanczos.combine(lanczos.ritz(-1)[1]) / scale
    except FloatingPointError:
        return None
    norm = np.linalg.norm(direction)
    return direction / norm if norm > 0 else None
