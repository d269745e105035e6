"""Scaling, and the first iterate."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from unsaddle._certificate.sizes import Sizes
from unsaddle._linalg.matrix import Vector, largest, row_sizes
from unsaddle._methods.auto.subproblem import Iterate, Subproblem
from unsaddle._methods.auto.tune import T
from unsaddle._model.cones import ConeProduct
from unsaddle._model.cones.interior import inside_bounds
from unsaddle._model.model import EvaluationError, Model, Point
from unsaddle._model.reformulations import Scaled

_EXTREME_SCALE = 1e20


@dataclass(frozen=True)
class Strategy:
    """The choices that differ between one attempt and the next."""

    mu: float = T.mu
    sigma: float = T.sigma
    push: float = T.push  # the start's relative distance from its bounds
    steepest: float = T.ftop  # the objective's gradient is scaled down to this
    steepest_row: float = T.rowtop
    scale_variables: bool = bool(T.varscale)  # by their size at the start, also when that is large
    shake: float = 0.0  # the relative size of a random move of the start


def first_iterate(
    point: Point, y: Vector | None, strategy: Strategy, rng: np.random.Generator | None
) -> Iterate:
    """An interior iterate near `point`, in a scaled model. Raises if none can be evaluated."""
    model = point.model
    units = _variable_scales(point, strategy)
    if rng is not None:
        reach = strategy.shake * np.maximum(np.abs(point.x), model.units)
        point = model.at(model.clip(point.x + reach * rng.standard_normal(model.n)))
    point = _interior(point, units, strategy.push)
    scaled = _scaled(point, units, strategy)
    problem = Subproblem(scaled)
    problem.mu, problem.sigma = strategy.mu, strategy.sigma
    lifted, bounds, n = scaled.lift(point), problem.bounds, model.n
    w = lifted.x
    if problem.slack_rows.size:
        values = lifted.constraints[problem.slack_rows]
        w = np.concatenate(
            (w, inside_bounds(values, bounds.lower[n:], bounds.upper[n:], strategy.push))
        )
    gaps = np.maximum(bounds.gaps(w), 1e-16 * np.abs(bounds.values) + 1e-200)
    problem.anchor = np.zeros(model.m) if y is None else scaled.lift_multipliers(y)
    iterate = Iterate(problem, lifted, w, gaps, problem.anchor, gaps)
    problem.centre_duals(iterate)
    if y is not None:
        iterate.z = np.maximum(
            iterate.z, np.minimum(bounds.rates(iterate.gradient), 1e4 * iterate.z)
        )
    elif T.z0:
        iterate.z = np.full(bounds.count, T.z0)
        if T.x == 1:
            iterate.z = np.minimum(iterate.z, 100 / gaps)
    return iterate


def _variable_scales(point: Point, strategy: Strategy) -> Vector:
    model = point.model
    scales = model.units
    if strategy.scale_variables:
        scales = np.maximum(scales, np.abs(point.x))
    scales = np.exp2(np.round(np.log2(scales)))
    for cone in model.cones:
        scales[cone.indices] = 1.0
    return scales


def _interior(point: Point, units: Vector, push: float) -> Point:
    """Push inside the bounds and cones, and less far if a function fails there."""
    model = point.model
    lower, upper = model.lower / units, model.upper / units
    for margin in (push, 1e-3 * push, 1e-6 * push, 0.3):
        if model.cones:
            x = ConeProduct(model.cones, model.n).move_inside(point.x / units, lower, upper, margin)
        else:
            x = inside_bounds(point.x / units, lower, upper, margin)
        x *= units
        inside = point if (x == point.x).all() else model.at(x)
        try:
            inside.require_values()
            inside.gradient, inside.jacobian  # noqa: B018
        except EvaluationError as error:
            failure = error
        else:
            return inside
    raise failure


def _scaled(point: Point, units: Vector, strategy: Strategy) -> Scaled:
    """Bring the gradients of f and of each row between 1 and their limits.

    A gradient may vanish by chance at the start, so its change nearby counts too.
    """
    model, sizes = point.model, Sizes(point)
    slope = largest(point.gradient * units)
    if slope < 1.0:
        slope = max(
            slope, largest(sizes.bending * np.minimum(units, 1e2 * units**2 / sizes.lengths))
        )
    objective = float(_into_range(np.array(slope), strategy.steepest))
    rows = None
    if model.m:
        slopes = row_sizes(point.jacobian, units)
        if slopes.min() < 0.01:
            reach = np.maximum(sizes.row_bending, np.abs(point.excess))
            slopes = np.where(slopes < 0.01, np.maximum(slopes, np.minimum(reach, 1.0)), slopes)
        rows = _into_range(slopes, strategy.steepest_row)
        rows = None if (rows == 1).all() else rows
    return Scaled(model, objective, rows, None if (units == 1).all() else units)


def _into_range(slopes: Vector, steepest: float) -> Vector:
    slopes = np.where(slopes > 0, slopes, 1.0).clip(1 / _EXTREME_SCALE, _EXTREME_SCALE)
    return slopes.clip(1.0, steepest) / slopes
