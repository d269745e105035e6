"""Deterministic curvature tests: eigenvalues for small problems, inertia for large ones."""

from __future__ import annotations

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
_INVERSE_STEPS = 30
KEEN = 1e-3  # this part of the tolerance is still worth a step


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
    if not failed and plain[0] < -tolerance * (vectors[:, 0] @ vectors[:, 0]):
        direction = vectors[:, 0]
    found = basis @ direction if least < -KEEN * tolerance else None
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

    shift = KEEN * tolerance
    if any(holds(shift, dual) for dual in _DUAL_SHIFTS[: 2 if m else 1]):
        return bound(shift)
    ladder = [tolerance * 10.0**power for power in range(-2, 12)]
    shift = next((shift for shift in ladder if holds(shift)), math.inf)
    direction = _inverse_iteration(system, n, m) if math.isfinite(shift) else None
    if direction is not None and largest(jacobian @ direction) > 1e-6:
        direction = None  # wrong inertia at a finite dual shift proves nothing
    if shift <= tolerance:
        return bound(shift, direction)
    return Finding(False, math.nan, "estimate", "inverse iteration on the KKT matrix", direction)


def _inverse_iteration(system: KKT, n: int, m: int) -> Vector | None:
    """The tangent direction that the factorized matrix resists least."""
    padding = np.zeros(m)
    inverse = Operator((n, n), lambda v: system.solve(np.concatenate((v, padding)))[:n])
    try:
        lanczos = Lanczos(inverse, inverse @ np.random.default_rng(0).standard_normal(n))
        lanczos.extend(_INVERSE_STEPS)
        direction = inverse @ lanczos.combine(lanczos.ritz(-1)[1])
    except FloatingPointError:
        return None
    norm = np.linalg.norm(direction)
    return direction / norm if norm > 0 else None
