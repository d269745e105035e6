"""The matrix-free path's preconditioner, which is also the metric of its trust region.

It is the subproblem's Hessian W + S + J'J / sigma with a positive diagonal in place of W. The terms
that grow without bound as mu and sigma fall are in it exactly, so they do not slow CG down.
"""

from __future__ import annotations

import math
from typing import Any, NamedTuple

import numpy as np

from unsaddle._linalg.gram import GramSolver, cheap_entries
from unsaddle._linalg.kkt import SparseKKT
from unsaddle._linalg.loop import Formula
from unsaddle._linalg.matrix import Matrix, Operator, Vector, row_sizes
from unsaddle._methods.auto.matrix_free_sizes import HessianSizes
from unsaddle._methods.auto.subproblem import Iterate, Subproblem
from unsaddle._methods.monitor import Monitor

# The inverse loses about as many digits as J'J / sigma outweighs the diagonal by.
_LEAST_SIGMA_SHARE = 1e-12
# Cones with more entries in their Hessians than this are left to CG.
_MOST_CONE_ENTRIES = 10**6
_ATTEMPTS = 15
_PRODUCTS_A_PROBE = 8
_LONGEST_MOVE = 10.0  # times its size, for a variable in the metric's own step


class Metrics:
    """Builds the metric at each iterate of one subproblem, and keeps what the next can reuse."""

    def __init__(self, problem: Subproblem, monitor: Monitor) -> None:
        self._problem, self._rng = problem, monitor.rng
        self._gram = GramSolver(monitor.check_time)
        self._cone_system: SparseKKT | None = None
        if problem.cones and problem.cones.hessian_entries <= _MOST_CONE_ENTRIES:
            self._cone_system = SparseKKT(problem.n, problem.m)
        self._sizes: HessianSizes | None = None
        self._unobserved = 0
        self._last: Estimate | None = None
        self._parameters = math.nan, math.nan, problem.anchor

    def hessian(self, iterate: Iterate) -> Matrix:
        """The part of the subproblem's Hessian that the metric replaces by a diagonal."""
        cones, hessian = self._problem.cones, iterate.point.hessian_operator(iterate.y)
        if cones is None or self._cone_system is not None:
            return hessian
        barrier = cones.hessian_operator(iterate.point.x, _cone_weights(iterate))
        return Formula(self._problem.n, _sum, hessian, barrier)

    def observe(self, hessian: Matrix, spent: int) -> None:
        """Learn from one more product, once CG has `spent` enough for that to be a small share."""
        assert self._sizes is not None
        self._unobserved += spent
        if self._unobserved >= _PRODUCTS_A_PROBE:
            self._sizes.update(hessian)
            self._unobserved = 0

    def estimate(self, iterate: Iterate) -> Estimate:
        problem, last, (mu, sigma, anchor) = self._problem, self._last, self._parameters
        known = last is not None and last.iterate is iterate and sigma == problem.sigma
        if last is not None and known and mu == problem.mu and anchor is problem.anchor:
            return last
        self._last = None  # building a metric overwrites the factors of the last
        metric = last.metric if last is not None and known else self._build(iterate)
        dx, dy = metric.solve(problem.barrier_gradient(iterate), problem.shifted_residual(iterate))
        if problem.m:
            old = iterate
            iterate = Iterate(problem, old.point, old.w, old.gaps, old.y + dy, old.z)
            iterate.cone_duals = old.cone_duals
        self._last = Estimate(iterate, metric, dx)
        self._parameters = problem.mu, problem.sigma, problem.anchor
        return self._last

    def _build(self, iterate: Iterate) -> Metric:
        problem = self._problem
        if self._sizes is None:
            self._sizes = HessianSizes(self.hessian(iterate), self._rng)
        # Where W has no curvature, the trust region must still hold a variable back.
        slopes = np.abs(iterate.gradient - problem.bounds.signed_sum(iterate.z))[: problem.n]
        floor = slopes / (_LONGEST_MOVE * np.maximum(np.abs(iterate.point.x), 1.0))
        h = np.maximum(self._sizes.diagonal, floor)
        return Metric(iterate, h, self._gram, self._cone_system)


class Estimate(NamedTuple):
    """An iterate with the metric's multipliers, that metric, and the metric's own step in x."""

    iterate: Iterate
    metric: Metric
    descent: Vector


class Metric:
    """M = diag(h) + S + J' diag(1 / sigma) J at one iterate, with the slacks eliminated.

    `sigma` is the subproblem's, raised for each row to what rounding allows. `compliance` is
    `sigma` plus what the row's slack gives way, and `inverse` is M^-1 in the variables x.
    """

    def __init__(
        self, iterate: Iterate, h: Vector, gram: GramSolver, cone_system: SparseKKT | None
    ) -> None:
        problem, point = iterate.problem, iterate.point
        n, self._rows = problem.n, problem.slack_rows
        self.h, self.jacobian = h, cheap_entries(point.jacobian)
        barrier = problem.bounds.sum(iterate.z / iterate.gaps)
        self.diagonal = h + barrier[:n]
        self.slack_diagonal = np.maximum(barrier[n:], 1e-60)
        self._weights = 1 / self.diagonal
        self.sigma = self.compliance = np.full(problem.m, problem.sigma)
        if problem.m:
            squares = row_sizes(self.jacobian, np.sqrt(self._weights)) ** 2
            self.sigma = np.maximum(problem.sigma, _LEAST_SIGMA_SHARE * squares)
            self.compliance = self.sigma.copy()
            self.compliance[self._rows] += 1 / self.slack_diagonal
        self._system = system = cone_system
        if system is not None:
            self._factorize(system, iterate)
            zeros = np.zeros(problem.m)
            self.inverse = Operator((n, n), lambda v: system.solve(np.concatenate((v, zeros)))[:n])
        elif problem.m:
            self._gram = gram.inverse(self.jacobian, self._weights, self.compliance)
            self.inverse = Formula(n, _woodbury, self._weights, self.jacobian, self._gram)
        else:
            self.inverse = Formula(n, _weighted, self._weights)

    def _factorize(self, system: SparseKKT, iterate: Iterate) -> None:
        """With cones, the barrier's Hessian has blocks, and they all go into one sparse system."""
        cones = iterate.problem.cones
        assert cones is not None
        system.load([cones.hessian(iterate.point.x, _cone_weights(iterate))], self.jacobian)
        for _ in range(_ATTEMPTS):
            if system.factor(self.diagonal, self.compliance, verify=True):
                return
            self.diagonal, self.h = self.diagonal + 99 * self.h, 100 * self.h
        raise FloatingPointError("the Hessian of a cone's barrier cannot be factorized")

    def remainder(self, hessian: Matrix) -> Matrix:
        """The subproblem's Hessian less the metric."""
        return Formula(self.h.size, _less_diagonal, hessian, self.h)

    def eliminate(self, gradient: Vector, shifted: Vector) -> Vector:
        """The rows' right-hand side once the slacks are gone."""
        if not self._rows.size:
            return shifted
        shifted = shifted.copy()
        shifted[self._rows] += gradient[self.h.size :] / self.slack_diagonal
        return shifted

    def solve(self, gradient: Vector, shifted: Vector) -> tuple[Vector, Vector]:
        """The step (dx, dy) of the primal-dual system with diag(h) for W."""
        n, shifted = self.h.size, self.eliminate(gradient, shifted)
        if self._system is not None:
            solution = self._system.solve(-np.concatenate((gradient[:n], shifted)))
            return solution[:n], solution[n:]
        descent = -self._weights * gradient[:n]
        if not shifted.size:
            return descent, shifted
        dy = self._gram @ (shifted + self.jacobian @ descent)
        return descent - self._weights * (dy @ self.jacobian), dy

    def with_slacks(self, dx: Vector, gradient: Vector, shifted: Vector) -> Vector:
        """dx, followed by the slacks' best answer to it."""
        rows = self._rows
        if not rows.size:
            return dx
        sigma, reached = self.sigma[rows], (shifted + self.jacobian @ dx)[rows]
        slacks = (reached - sigma * gradient[dx.size :]) / (1 + sigma * self.slack_diagonal)
        return np.concatenate((dx, slacks))

    def slack_gain(self, gradient: Vector, shifted: Vector) -> float:
        """How much the slacks lower the model by themselves, with x held."""
        if not self._rows.size:
            return 0.0
        sigma = self.sigma[self._rows]
        force = gradient[self.h.size :] - shifted[self._rows] / sigma
        return float(force @ (force / (self.slack_diagonal + 1 / sigma))) / 2

    def row_change(self, dw: Vector) -> Vector:
        """The first-order change of the residual."""
        change = self.jacobian @ dw[: self.h.size]
        if self._rows.size:
            change = change.copy()
            change[self._rows] -= dw[self.h.size :]
        return change


def _cone_weights(iterate: Iterate) -> Vector:
    problem = iterate.problem
    assert problem.cones is not None and iterate.cone_duals is not None
    return problem.cones.weights(iterate.point.x, iterate.cone_duals, problem.mu)


def _weighted(weights: Any, v: Any) -> Any:
    return weights * v


def _woodbury(weights: Any, jacobian: Any, gram_inverse: Any, v: Any) -> Any:
    weighted = weights * v
    weighted -= weights * ((gram_inverse @ (jacobian @ weighted)) @ jacobian)
    return weighted


def _less_diagonal(hessian: Any, h: Any, v: Any) -> Any:
    return hessian @ v - h * v


def _sum(first: Any, second: Any, v: Any) -> Any:
    return first @ v + second @ v
