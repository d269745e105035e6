"""The verdict on a point: feasible, then stationary, then without negative curvature."""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from unsaddle._certificate.curvature import CurvatureTest
from unsaddle._certificate.finding import Effort
from unsaddle._certificate.first_order import Stationarity, relative_violation
from unsaddle._certificate.multipliers import estimate_multipliers
from unsaddle._certificate.sizes import Sizes
from unsaddle._certificate.verdict import Certificate, Kind, Tolerances
from unsaddle._linalg.matrix import Vector
from unsaddle._model.cones import ConeProduct
from unsaddle._model.model import EvaluationError, Point

DOUBTFUL_MULTIPLIERS = (
    "That exact multipliers exist could not be established: they are huge, as when the active "
    "constraints' gradients are dependent or vanish. Do not read them as sensitivities."
)


class OutOfTimeError(Exception):
    """Raised by `Effort.check` to cut a curvature test short."""


@dataclass(frozen=True)
class Audit:
    """A certificate, with the multipliers that it rests on.

    `sharp` says that the errors are small in the user's units too. `descent` is a feasible
    direction of negative curvature, even one too weak to make the point a saddle.
    """

    certificate: Certificate
    multipliers: Vector
    sharp: bool = False
    descent: Vector | None = None
    cone_duals: Vector | None = None


def audit(
    point: Point,
    y: Vector | None,
    tolerances: Tolerances,
    effort: Effort,
    *,
    reestimate: bool = False,
    only_if_sharp: bool = False,
) -> Audit:
    """Judge a point with finite values, in a model without fixed variables.

    With `reestimate`, least-squares multipliers are tried if the given ones fail. With
    `only_if_sharp`, the curvature test is spared for a point that a method will improve anyway.
    """
    model, sizes = point.model, Sizes(point)
    violation = point.violation
    if model.cones:
        violation = max(violation, ConeProduct(model.cones, model.n).violation(point.x))
    if not relative_violation(sizes, tolerances.feasibility) <= tolerances.feasibility:
        method = "the values of the constraints"
        certificate = Certificate(kind="infeasible", violation=violation, method=method)
        return Audit(certificate, np.zeros(model.m) if y is None else y)

    first = _best_stationarity(sizes, y, tolerances, reestimate)
    stationary = first.error <= tolerances.stationarity
    sharp = stationary and first.is_sharp(tolerances)

    def verdict(kind: Kind, method: str, descent: Vector | None = None, **rest: Any) -> Audit:
        rest.update(violation=violation, stationarity=first.error)
        certificate = Certificate(kind=kind, method=method, **rest)
        return Audit(certificate, first.y, sharp, descent, first.cone_duals)

    if not stationary:
        return verdict("not_stationary", "the gradient of the Lagrangian")
    if math.isinf(tolerances.curvature) or (only_if_sharp and not sharp):
        return verdict("first_order", "the gradient of the Lagrangian; curvature was not tested")
    try:
        test = CurvatureTest(first, tolerances, effort)
        finding = test.run()
    except OutOfTimeError:
        return verdict("first_order", "the gradient of the Lagrangian; time ran out for curvature")
    except (EvaluationError, FloatingPointError) as error:
        return verdict("first_order", f"the gradient of the Lagrangian; no curvature, as {error}")

    saddle = not finding.established and finding.direction is not None
    kind: Kind = "second_order" if finding.established else "saddle" if saddle else "first_order"
    method = finding.method
    if model.derivative_error:
        method += ", from finite differences"
    if model.cones:
        method += ", with the Hessian of the cones' barrier (the barrier's metric)"
    if first.has_huge_multipliers():
        method += f". {DOUBTFUL_MULTIPLIERS}"
    return verdict(
        kind,
        method if kind != "first_order" else f"{method}, which settled nothing about curvature",
        finding.direction,
        min_curvature=finding.value,
        curvature_is=None if math.isnan(finding.value) else finding.value_is,
        direction=finding.direction if saddle else None,
        failure_probability=finding.failure_probability if finding.established else 0.0,
        weakly_active=test.weakly_active,
    )


def _best_stationarity(
    sizes: Sizes, y: Vector | None, tolerances: Tolerances, reestimate: bool
) -> Stationarity:
    point = sizes.point
    if y is None or not (np.isfinite(y).all() and point.gradient.any()):
        return Stationarity(sizes, estimate_multipliers(sizes, tolerances.near), tolerances)
    given = Stationarity(sizes, y, tolerances)
    if not (reestimate and y.size):
        return given
    if given.error <= tolerances.stationarity and given.is_sharp(tolerances):
        return given
    estimated = Stationarity(sizes, estimate_multipliers(sizes, tolerances.near), tolerances)
    if estimated.error <= tolerances.stationarity and estimated.is_sharp(tolerances):
        return estimated
    return estimated if estimated.error < given.error else given
