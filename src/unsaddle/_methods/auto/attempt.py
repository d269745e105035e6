"""The outer loop: solve subproblems, move their parameters, and ask the certificate."""

from __future__ import annotations

import math

import numpy as np

from unsaddle._certificate.audit import Audit, audit
from unsaddle._certificate.finding import Effort
from unsaddle._certificate.verdict import Tolerances
from unsaddle._linalg.matrix import Vector, largest
from unsaddle._methods.auto.escape import escape
from unsaddle._methods.auto.path import choose_stepper
from unsaddle._methods.auto.subproblem import Iterate
from unsaddle._methods.auto.tune import T
from unsaddle._methods.method import Outcome
from unsaddle._methods.monitor import Monitor, Status
from unsaddle._model.reformulations import Scaled, unwrap

_MARGIN = 1e-2  # the loop aims this far below the tolerance, so that the certificate holds easily
_LEAST_SIGMA, _LEAST_TARGET = 1e-20, 1e-24
_IDLE_STEPS = 4
_ESCAPE_SIGMA = 1e-2
_DIVERGED = 1e20


class Attempt:
    def __init__(
        self, iterate: Iterate, tolerances: Tolerances, monitor: Monitor, budget: int
    ) -> None:
        self._iterate, self._problem = iterate, iterate.problem
        self._tolerances, self._monitor = tolerances, monitor
        self._stepper = choose_stepper(iterate, monitor)
        self._effort = Effort(self._stepper.linear_solver, monitor.options.seed, monitor.check_time)
        self._first_target = _MARGIN * min(tolerances.stationarity, tolerances.feasibility)
        self._target = self._first_target
        self._anchor_infeasibility = math.inf
        self._worst_allowed = T.blow * max(1.0, iterate.infeasibility)
        self._fruitless_penalties = 0
        self._budget = budget
        self._far = _DIVERGED * max(1.0, largest(iterate.w))
        self._last_audit: Outcome | None = None

    def run(self) -> Outcome:
        problem = self._problem
        while True:
            solved = self._solve_subproblem()
            self._monitor.outer_iterations += 1
            iterate = self._iterate
            if solved is None:
                return self._conclude(final=True) or self._end(Status.STALLED)
            infeasibility = iterate.infeasibility
            if infeasibility > T.kappa * problem.mu:
                if (
                    not solved
                    and infeasibility < self._tolerances.feasibility
                    and problem.mu > self._target
                ):
                    self._lower_barrier()
                elif not self._tighten_constraints():
                    infeasible = iterate.point.root.violation > self._tolerances.feasibility
                    outcome = self._conclude(final=True)
                    return outcome or self._end(Status.INFEASIBLE if infeasible else Status.STALLED)
            elif problem.mu > 0.1001 * self._target:
                self._lower_barrier()
            elif outcome := self._conclude(final=not solved):
                return outcome

    def _tolerance(self, iterate: Iterate) -> float:
        return max(T.kappa * self._problem.mu, T.inner * min(1.0, iterate.infeasibility))

    def _solve_subproblem(self) -> bool | None:
        """True if solved, False if no step helps any more, None if the attempt should end."""
        problem, stepper, iterate = self._problem, self._stepper, self._iterate
        best_error, best_merit, idle, escapes, cuts = math.inf, math.inf, 0, 0, 0
        for _ in range(self._budget):
            trial = stepper.step(iterate, self._tolerance(iterate))
            error = max(problem.errors(trial or iterate))
            if trial is not None:
                iterate = self._accept(trial, error)
            solved = error <= self._tolerance(iterate)
            if not solved:
                merit = problem.merit(iterate)
                progress = error < 0.9 * best_error or merit < best_merit - 1e-11 * abs(merit)
                best_error, best_merit = min(best_error, error), min(best_merit, merit)
                idle = 0 if progress else idle + 1
            if solved or trial is None or idle >= _IDLE_STEPS:
                second_order = (
                    math.isfinite(self._tolerances.curvature) or iterate.infeasibility > 1e-4
                )
                trial = stepper.leave_saddle(iterate) if escapes < 3 and second_order else None
                if trial is None:
                    return solved
                iterate, escapes, idle = self._accept(trial, error, escaped=True), escapes + 1, 0
            if iterate.infeasibility > self._worst_allowed and problem.sigma > _LEAST_SIGMA:
                problem.sigma *= 0.1
                self._worst_allowed = 2 * iterate.infeasibility
                best_merit = math.inf
            cuts = cuts + 1 if getattr(stepper, "cut", 1.0) < 0.3 else 0
            if (
                T.relax
                and cuts >= T.relax
                and problem.m
                and problem.sigma < 1e-2
                and iterate.infeasibility < 10 * problem.errors(iterate).dual
            ):
                problem.sigma *= 10
                cuts, best_merit = 0, math.inf
            if largest(iterate.w) > self._far:
                return None
        return None

    def _accept(self, iterate: Iterate, error: float, *, escaped: bool = False) -> Iterate:
        self._iterate = iterate
        if T.y:
            p = self._problem
            print(
                f"{self._monitor.iterations:4d} f={iterate.point.root.objective:.8e} r={iterate.infeasibility:.1e} e={p.errors(iterate).dual:.1e} p={p.errors(iterate).primal:.1e} mu={p.mu:.0e} s={p.sigma:.0e} d={self._stepper._shift:.0e} cut={self._stepper.cut:.0e} a={getattr(self._stepper, 'longest', 0):.0e} y={largest(iterate.y):.0e} x={largest(iterate.w):.0e} {'ESC' * escaped}"
            )
        self._monitor.record(iterate.point, iterate.y, error, escaped_saddle=escaped)
        return iterate

    def _tighten_constraints(self) -> bool:
        """Move the anchor, and raise the penalty unless the violation has halved."""
        problem, iterate = self._problem, self._iterate
        infeasibility, before = iterate.infeasibility, self._anchor_infeasibility
        if infeasibility <= T.halve * before or T.both:
            problem.anchor = iterate.y
            self._anchor_infeasibility = infeasibility
        if infeasibility > T.halve * before:
            problem.sigma *= T.sigdown
        stuck = infeasibility > 0.9 * before
        self._fruitless_penalties = self._fruitless_penalties + 1 if stuck else 0
        # The objective no longer matters beside such multipliers: this point minimizes |r|.
        overwhelmed = largest(iterate.y) > 1e9 * max(1.0, largest(iterate.point.gradient))
        return problem.sigma >= _LEAST_SIGMA and not (
            overwhelmed and self._fruitless_penalties >= 3
        )

    def _lower_barrier(self) -> None:
        problem, iterate = self._problem, self._iterate
        problem.anchor, self._anchor_infeasibility = iterate.y, math.inf
        floor = 0.1 * self._target
        while True:
            problem.mu = max(min(T.mudown * problem.mu, problem.mu**1.5), floor)
            error = max(*problem.errors(iterate), iterate.infeasibility)
            if problem.mu <= floor or error > T.kappa * problem.mu:
                break
        problem.sigma = min(problem.sigma, T.sigmu * problem.mu)

    def _conclude(self, *, final: bool) -> Outcome | None:
        """Ask the certificate. None means that the loop has more to do."""
        problem, iterate = self._problem, self._iterate
        assert isinstance(problem.model, Scaled)
        point, y = unwrap(iterate.point, iterate.y, problem.model.inner)
        final = final or self._target <= _LEAST_TARGET
        report = audit(
            point, y, self._tolerances, self._effort, reestimate=final, only_if_sharp=not final
        )
        if T.y:
            print(report.certificate, report.sharp, report.descent is not None)
        accepted = report.sharp and self._tolerances.accept(report.certificate.kind)
        outcome = Outcome(
            Status.SOLVED if accepted else Status.STALLED, point, report.multipliers, audit=report
        )
        if report.descent is not None and self._escape(report.descent):
            return None
        if accepted:
            return outcome
        if final:
            return (
                outcome
                if report.certificate.kind != "infeasible"
                else None
                or self._end(
                    Status.STALLED
                    if iterate.infeasibility < self._tolerances.feasibility
                    else Status.INFEASIBLE
                )
            )
        self._target *= 1e-2
        self._lower_barrier()
        return None

    def _escape(self, direction: Vector) -> bool:
        """Step off a saddle, and give the barrier and the penalty room to move on."""
        problem, iterate = self._problem, self._iterate
        assert isinstance(problem.model, Scaled)
        scale = problem.model.variables.scale
        dx = direction if scale is None else direction / scale
        curvature = float(dx @ (iterate.point.hessian_operator(iterate.y) @ dx))
        dw = np.concatenate((dx, (iterate.point.jacobian @ dx)[problem.slack_rows]))
        sigma, problem.anchor = problem.sigma, iterate.y
        problem.sigma = max(sigma, min(_ESCAPE_SIGMA, float(dx @ dx) * 0.1 / abs(curvature)))
        before = problem.primal_merit(iterate)
        trial = escape(problem, iterate, dw, curvature, tries=16)
        if trial is None:
            problem.sigma = sigma
            return False
        # A larger barrier than this could undo the gain, and lead back to the saddle.
        gain = before - problem.primal_merit(trial)
        problem.mu = max(problem.mu, min(1e-3, 0.01 * gain / max(problem.bounds.count, 1)))
        self._anchor_infeasibility = math.inf
        self._accept(trial, max(problem.errors(trial)), escaped=True)
        return True

    def _end(self, status: Status) -> Outcome:
        return Outcome(status, self._iterate.point, self._iterate.y)
