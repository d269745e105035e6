"""The search along a matrix-free step, on a path that bends at the bounds and follows the rows."""

from __future__ import annotations

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from unsaddle._linalg.matrix import Vector
from unsaddle._methods.auto.matrix_free_metric import Metric
from unsaddle._methods.auto.subproblem import Iterate
from unsaddle._methods.line_search import rounding_noise

# A step leaves these parts of a gap and of its dual. With less, an inexact step can pin a variable
# to the wrong bound, from which it takes many iterations to come back.
_GAP_KEPT, _DUAL_KEPT = 0.2, 0.1
_CORRECTIONS = 3
_NEGLIGIBLE = 0.01  # of the predicted decrease
_BACKTRACKS = 40


class Proposal(NamedTuple):
    """A step dw, along which the model of the merit changes by slope * t + bend * t^2."""

    dw: Vector
    slope: float
    bend: float


class Trial(NamedTuple):
    """`gain` is the merit's real decrease, and `noise` the least one that rounding lets show."""

    iterate: Iterate
    move: Vector
    length: float
    gain: float
    predicted: float
    noise: float


class Search:
    """One variable that meets a bound does not hold back the others, as it would on a line."""

    def __init__(self, iterate: Iterate, metric: Metric) -> None:
        self.iterate, self._metric = iterate, metric
        self._problem = problem = iterate.problem
        # With this anchor the metric's larger sigma leaves the subproblem's solution where it is.
        self._anchor = iterate.y + (problem.sigma / metric.sigma) * (problem.anchor - iterate.y)
        if problem.bounds.count:
            self._lowest, self._highest = _limits(iterate)

    def trials(self, proposal: Proposal) -> Iterator[Trial]:
        """Ever shorter trial points, until the predicted decrease drowns in rounding."""
        iterate, cones, (dw, slope, bend) = self.iterate, self._problem.cones, proposal
        merit = self._merit(iterate)
        noise = rounding_noise(merit, iterate.point.objective, self._problem.mu * iterate.barrier)
        change = self._metric.row_change(dw)
        length = cones.longest_step(iterate.point.x, dw[: self._problem.n], 1.0) if cones else 1.0
        for attempt in range(_BACKTRACKS):
            predicted = -length * (slope + length * bend)
            expected = iterate.residual + length * change
            trial, move = self._corrected(length * dw, expected, predicted)
            yield Trial(trial, move, length, merit - self._merit(trial), predicted, noise)
            if predicted < 0.01 * noise:
                return
            length *= 0.5 if attempt < 3 else 0.2

    def _merit(self, iterate: Iterate) -> float:
        residual = iterate.residual
        value = iterate.point.objective + self._problem.mu * iterate.barrier
        value += residual @ (self._anchor + residual / (2 * self._metric.sigma))
        return value if math.isfinite(value) else math.inf

    def _corrected(self, dw: Vector, expected: Vector, predicted: float) -> tuple[Iterate, Vector]:
        """Undo what the bounds and the rows' curvature added to the residual."""
        metric, best, least = self._metric, None, math.inf
        (trial, move), zero, longest = self._moved(dw), np.zeros(dw.size), 4 * (dw @ dw)
        for left in range(_CORRECTIONS if expected.size else -1, -1, -1):
            error = trial.residual - expected
            cost = float(error @ (error / metric.sigma) + abs(trial.y @ error))
            if not cost < least:
                break
            best, least = (trial, move), cost
            if cost <= _NEGLIGIBLE * predicted or not left:
                break
            dx = metric.solve(zero, error)[0]
            correction = metric.with_slacks(dx if dx @ dx <= longest else 0 * dx, zero, error)
            trial, move = self._moved(move + correction)
        return best or (trial, move)

    def _moved(self, dw: Vector) -> tuple[Iterate, Vector]:
        """The trial point, and the part of dw that the bounds and cones let it take."""
        problem, iterate = self._problem, self.iterate
        if problem.bounds.count:
            dw = np.minimum(np.maximum(dw, self._lowest), self._highest)
        if problem.cones:
            dw = dw * problem.cones.longest_step(iterate.point.x, dw[: problem.n], 1.0)
        return problem.moved(iterate, dw, iterate.y), dw

    def give_duals(self, trial: Trial) -> None:
        """Newton's update of the bound and cone duals, each bound's with a step of its own."""
        problem, old, new = self._problem, self.iterate, trial.iterate
        if problem.bounds.count:
            z = (problem.mu - old.z * problem.bounds.rates(trial.move)) / old.gaps
            new.z = np.maximum(z, np.minimum(_DUAL_KEPT * old.z, problem.mu / new.gaps))
        if problem.cones and old.cone_duals is not None:
            dx = trial.move[: problem.n] / trial.length
            new.cone_duals = problem.cones.next_duals(
                old.point.x, old.cone_duals, dx, trial.length, problem.mu
            )


def _limits(iterate: Iterate) -> tuple[Vector, Vector]:
    """How far each variable may move. A gap may always shrink to where its dual would centre it."""
    bounds, gaps = iterate.problem.bounds, iterate.gaps
    room = gaps - np.minimum(_GAP_KEPT * gaps, 0.5 * iterate.problem.mu / iterate.z)
    lowest, highest = np.full(bounds.size, -np.inf), np.full(bounds.size, np.inf)
    split = np.count_nonzero(bounds.signs > 0)
    lowest[bounds.index[:split]], highest[bounds.index[split:]] = -room[:split], room[split:]
    return lowest, highest
