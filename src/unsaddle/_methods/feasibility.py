"""The search for a nearly feasible point: Newton-CG on the squared violation.

Remark 4.2 of He, Lu and Pong, and Remark 5.1 of the conic paper, which adds a barrier. They leave
the tolerances open. Here they are relative to the violation, so that its units do not matter.
"""

from __future__ import annotations

import math

import numpy as np
from numpy.linalg import norm

from unsaddle._linalg.matrix import Matrix, Operator, Vector, largest
from unsaddle._methods.augmented_lagrangian import AugmentedLagrangian
from unsaddle._methods.monitor import Monitor, Status, Stop
from unsaddle._methods.newton_cg_descent import DescentParameters, Target, descend
from unsaddle._methods.newton_cg_subproblem import Iterate, Subproblem
from unsaddle._model.cones.domain import Domain
from unsaddle._model.model import Point

_PARAMETERS = DescentParameters(backtracking_ratio=0.5, sufficient_decrease=0.01)
_MARGIN = 1e-2
# Tolerances on the derivatives of log(violation). Only the last one shows a local minimum.
_LEVELS = (1e-2, 1e-4, 1e-6, 1e-8, 1e-10)
_GAUSS_NEWTON_STEPS = 10
# A violation this small beside the terms of the constraints is rounding, not infeasibility.
_ROUNDING = 1e-12


def nearly_feasible_point(
    point: Point, tolerance: float, monitor: Monitor, *, interior: bool = False
) -> Point:
    """A point of the same model, within its bounds and cones, with |excess| <= tolerance.

    With `interior` the given point is strictly inside them, and so is the result. Raises `Stop`
    at a local minimum of the violation.
    """
    point.require_values()
    if norm(point.excess) <= tolerance:
        return point
    model, domain = point.model, Domain(point.model)
    if domain.degree and not interior:
        point = model.at(domain.move_inside(point.x, _MARGIN))
        point.require_values()
    for level in _LEVELS:
        while (violation := float(norm(point.excess))) > tolerance:
            # The constraints' own curvature is noise near a feasible point, and without it
            # every step is a Newton step. It is needed to leave a saddle, or to prove a minimum.
            for gauss_newton in (True, False):
                if norm(point.excess) > max(tolerance, violation / 2):
                    point = _reduce(point, domain, level, tolerance, monitor, gauss_newton)
            if norm(point.excess) > max(tolerance, violation / 2):
                break
        else:
            return point
    violation = point.violation
    if violation <= _ROUNDING * largest(point.jacobian @ np.abs(point.x)) + _ROUNDING * largest(
        point.constraints
    ):
        raise Stop(Status.STALLED, f"Rounding errors keep the violation at {violation:.1e}.")
    detail = (
        f"The search for a feasible point ended where the violation, {violation:.3g}, is least."
    )
    raise Stop(Status.INFEASIBLE, detail)


def _reduce(
    point: Point,
    domain: Domain,
    level: float,
    tolerance: float,
    monitor: Monitor,
    gauss_newton: bool,
) -> Point:
    """Run Newton-CG until the violation has fallen tenfold, or is stationary at this level."""
    goal, size = max(tolerance, float(norm(point.excess)) / 10), max(1.0, largest(point.x))
    barrier_weight = level / max(1.0, domain.degree)
    # The tilt cancels the barrier's gradient here, or it would push variables off to infinity.
    function = _Violation(point, -barrier_weight * domain.gradient(point.x), gauss_newton)
    first = Subproblem(function, domain, barrier_weight).at(point)
    target = Target(level / size, level / size**2)
    if gauss_newton:  # damped as by Levenberg and Marquardt
        damping = level / size * first.gradient_norm
        target = Target(target.gradient, damping, second_order=False)
    last_step = monitor.iterations + (_GAUSS_NEWTON_STEPS if gauss_newton else math.inf)

    def interrupt(iterate: Iterate) -> bool:
        return bool(norm(iterate.point.excess) <= goal or monitor.iterations >= last_step)

    return descend(first, target, _PARAMETERS, monitor, interrupt=interrupt)[0].point


class _Violation(AugmentedLagrangian):
    """|excess|^2 / 2 in units of its value at a first point, plus a linear term."""

    def __init__(self, first: Point, tilt: Vector, gauss_newton: bool) -> None:
        super().__init__(first.model, np.zeros(first.model.m), float(norm(first.excess)) ** -2)
        self._origin, self._tilt, self._gauss_newton = first.x, tilt, gauss_newton

    def value(self, point: Point) -> float:
        if not math.isfinite(point.objective):  # the method that asked could not start there
            return math.inf
        with np.errstate(over="ignore", invalid="ignore"):
            return self.rows.value(point.constraints) + self._tilt @ (point.x - self._origin)

    def gradient(self, point: Point, objective_gradient: Vector | None = None) -> Vector:
        return super().gradient(point, self._tilt)

    def hessian(self, point: Point, lagrangian_hessian: Matrix | None = None) -> Matrix:
        if self._gauss_newton:
            return super().hessian(point, Operator((point.x.size,) * 2, np.zeros_like))
        return super().hessian(point, point.hessian_operator(self.updated_multipliers(point), 0.0))
