"""Newton steps from a factorization of the KKT matrix, with a line search on the merit."""

from __future__ import annotations

import math

import numpy as np

from unsaddle._linalg.kkt import KKT
from unsaddle._linalg.matrix import Matrix, Vector, largest
from unsaddle._methods.auto.escape import escape
from unsaddle._methods.auto.subproblem import Iterate, Subproblem
from unsaddle._methods.auto.tune import T
from unsaddle._methods.line_search import rounding_noise
from unsaddle._methods.monitor import Monitor
from unsaddle._model.model import EvaluationError

_ARMIJO = 1e-4
_CORRECTIONS = 4
_BACKTRACKS = 40
_FIRST_SHIFT, _LEAST_SHIFT, _LARGEST_SHIFT = 1e-4, 1e-30, 1e40
_UNRESOLVED = 1e-7  # a relative decrease under this may drown in the function's own noise
_INVERSE_ITERATIONS = 6


class DirectStepper:
    def __init__(self, problem: Subproblem, system: KKT, monitor: Monitor) -> None:
        self._problem, self._system, self._monitor = problem, system, monitor
        self.linear_solver = monitor.options.linear_solver
        self._shift = self._last_shift = 0.0
        self._nonconvex = False
        self._loaded: Iterate | None = None
        self.cut = 1.0

    def step(self, iterate: Iterate, tolerance: float) -> Iterate | None:
        problem = self._problem
        self._load(iterate)
        gradient, shifted = problem.barrier_gradient(iterate), problem.shifted_residual(iterate)
        least = 0.0
        if self.cut < T.cutshift and self._shift:
            least = self._shift * T.cutgrow
        for _ in range(3):
            direction = self._newton(gradient, shifted, least)
            if direction is None:
                return None
            trial = self._search(iterate, gradient, shifted, *direction)
            if trial is not None:
                return trial
            least = max(1e3 * self._shift, _FIRST_SHIFT)
        return None

    def _load(self, iterate: Iterate) -> None:
        problem, point = self._problem, iterate.point
        self._diagonal = problem.bounds.sum(iterate.z / iterate.gaps)
        if iterate is not self._loaded:
            self._hessians: list[Matrix] = [point.hessian(iterate.y)]
        del self._hessians[1:]
        if problem.cones and iterate.cone_duals is not None:
            weights = problem.cones.weights(point.x, iterate.cone_duals, problem.mu)
            self._hessians.append(problem.cones.hessian(point.x, weights))
        self._system.load(self._hessians, point.jacobian)
        self._loaded = iterate

    def _factor(self, shift: float) -> bool:
        """Factorize with the slacks eliminated."""
        problem, n = self._problem, self._problem.n
        diagonal, dual = self._diagonal + shift, np.full(problem.m, problem.sigma)
        if problem.slack_rows.size:
            self._compliance = 1 / np.maximum(diagonal[n:], 1e-60)
            dual[problem.slack_rows] += self._compliance
        return self._system.factor(diagonal[:n], dual)

    def _solve(self, gradient: Vector, shifted: Vector) -> tuple[Vector, Vector]:
        n, rows = self._problem.n, self._problem.slack_rows
        rhs = -np.concatenate((gradient[:n], shifted))
        if not rows.size:
            solution = self._system.solve(rhs)
            return solution[:n], solution[n:]
        rhs[n:][rows] -= self._compliance * gradient[n:]
        solution = self._system.solve(rhs)
        dy = solution[n:]
        return np.concatenate((solution[:n], self._compliance * (dy[rows] - gradient[n:]))), dy

    def _newton(
        self, gradient: Vector, shifted: Vector, shift: float
    ) -> tuple[Vector, Vector] | None:
        """Raise the shift until the inertia is right (Waechter and Biegler, Algorithm IC)."""
        self._nonconvex = bool(shift and self._nonconvex)
        while shift < _LARGEST_SHIFT:
            if self._factor(shift):
                dw, dy = self._solve(gradient, shifted)
                if math.isfinite(dw.dot(dw)):
                    self._shift, self._last_shift = shift, shift or self._last_shift
                    return dw, dy
            self._nonconvex = True
            if shift:
                shift *= T.grow if self._last_shift else 100.0
            else:
                shift = (
                    max(self._last_shift / T.shrink, _LEAST_SHIFT)
                    if self._last_shift
                    else _FIRST_SHIFT
                )
            self._monitor.check_time()
        return None

    def _trial(
        self, iterate: Iterate, dw: Vector, dy: Vector, length: float
    ) -> tuple[Iterate, float]:
        problem = self._problem
        trial = problem.moved(iterate, length * dw, iterate.y + length * dy)
        if problem.slack_rows.size and T.reset == 2:
            trial = problem.with_better_slacks(trial)
        return trial, problem.merit(trial)

    def _search(
        self, iterate: Iterate, gradient: Vector, shifted: Vector, dw: Vector, dy: Vector
    ) -> Iterate | None:
        problem = self._problem
        merit = problem.merit(iterate)
        slope = float(gradient.dot(dw) + shifted.dot(dy - (2 / problem.sigma) * shifted))
        slope = min(slope, 0.0)
        noise = rounding_noise(merit, iterate.point.objective)
        ceiling = T.ceiling * max(1.0, iterate.infeasibility)
        self.longest = longest = length = problem.longest_step(iterate, dw)
        for attempt in range(_BACKTRACKS):
            enough = merit + _ARMIJO * length * slope + noise
            trial, value = self._trial(iterate, dw, dy, length)
            step = dw
            if enough < value < math.inf and problem.slack_rows.size and T.reset == 1:
                better = problem.with_better_slacks(trial)
                if (lower := problem.merit(better)) < value:
                    trial, value = better, lower
            if enough < value < math.inf and problem.m and attempt < T.socs:
                trial, value, step = self._corrected(iterate, trial, value, enough, dw, dy, length)
            if value < math.inf and (not problem.m or trial.infeasibility <= ceiling):
                unresolved = not attempt and max(-slope, value - merit) < _UNRESOLVED * (
                    1 + abs(merit)
                )
                try:
                    if value <= enough or unresolved:
                        problem.update_duals(iterate, trial, step, length)
                        trial.gradient  # noqa: B018 (a failure here shortens the step)
                        self.cut = length / longest
                        if value <= enough:
                            return trial
                        if max(problem.errors(trial)) < 0.9 * max(problem.errors(iterate)):
                            return trial
                except EvaluationError:
                    pass
            if -length * slope < 0.01 * noise:
                break
            length *= 0.5 if attempt < 4 else 0.25
        return None

    def _corrected(
        self,
        iterate: Iterate,
        trial: Iterate,
        value: float,
        enough: float,
        dw: Vector,
        dy: Vector,
        length: float,
    ) -> tuple[Iterate, float, Vector]:
        """Second-order corrections: undo what the constraints' curvature added to the residual."""
        problem = self._problem
        expected = (1 - length) * problem.shifted_residual(iterate)
        total_w, total_y, zero = length * dw, length * dy, np.zeros(dw.size)
        best, excess = (trial, value, dw), math.inf
        for _ in range(T.corrections):
            error = problem.shifted_residual(trial) - expected
            previous, excess = excess, float(error.dot(error))
            if excess > T.socrate * previous or excess / problem.sigma < 0.1 * (value - enough):
                break
            extra_w, extra_y = self._solve(zero, error)
            total_w, total_y = trial.w - iterate.w + extra_w, total_y + extra_y
            part = problem.longest_step(iterate, total_w)
            if not part > T.socpart or not largest(extra_w) <= T.socsize * length * largest(dw):
                break
            trial, value = self._trial(iterate, total_w, total_y, part)
            if value <= enough:
                return trial, value, total_w / length
            if value == math.inf:
                break
        return best

    def leave_saddle(self, iterate: Iterate) -> Iterate | None:
        """Inverse iteration with the last factors, which were shifted just past the curvature."""
        problem = self._problem
        if not self._nonconvex or self._loaded is None or not T.early:
            return None
        dw, zero = self._monitor.rng.standard_normal(iterate.w.size), np.zeros(problem.m)
        for _ in range(_INVERSE_ITERATIONS):
            image = self._solve(-dw, zero)[0]
            stretch = float(image.dot(dw) / image.dot(image))
            dw = image / math.sqrt(image.dot(image))
        curvature = stretch - self._shift
        if not curvature < -0.01 * self._shift:
            return None
        if problem.barrier_gradient(iterate).dot(dw) > 0:
            dw = -dw
        return escape(problem, iterate, dw, curvature, tries=T.early)
