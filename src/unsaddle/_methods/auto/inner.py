"""The inner loop: steps on one subproblem, until it is solved or going nowhere."""

from __future__ import annotations

import math
from enum import Enum, auto

from unsaddle._linalg.matrix import largest
from unsaddle._methods.auto.stepper import Stepper
from unsaddle._methods.auto.subproblem import Iterate
from unsaddle._methods.auto.tune import T
from unsaddle._methods.monitor import Monitor

SLACK = 10.0  # a subproblem is solved to this multiple of mu
LEAST_SIGMA = 1e-20
_IDLE_STEPS = 4
_ESCAPES = 3  # for one subproblem
_RUNAWAY = 1e20  # times the size of the start


class Ending(Enum):
    SOLVED = auto()
    EXHAUSTED = auto()  # no step helps any more
    SLOW = auto()  # the strategy's patience has run out
    RUNAWAY = auto()


class InnerLoop:
    def __init__(self, iterate: Iterate, stepper: Stepper, monitor: Monitor) -> None:
        self.iterate, self._problem = iterate, iterate.problem
        self._stepper, self._monitor = stepper, monitor
        self._worst_allowed = 10 * max(1.0, iterate.infeasibility)
        self._far = _RUNAWAY * max(1.0, largest(iterate.w))
        self._raises = 0

    def accept(self, iterate: Iterate, error: float, *, escaped: bool = False) -> None:
        self.iterate = iterate
        if T.y:
            p, s = self._problem, self._stepper
            print(
                f"{self._monitor.iterations:4d} f={iterate.point.root.objective:.8e} r={iterate.infeasibility:.0e} e={p.errors(iterate).dual:.0e} p={p.errors(iterate).primal:.0e} mu={p.mu:.0e} s={p.sigma:.0e} d={s._system.shift:.0e} cut={getattr(s._search, 'cut', 0):.0e} a={s._search.longest:.0e} y={largest(iterate.y):.0e} x={largest(iterate.w):.0e} {'ESC' * escaped}"
            )
        self._monitor.record(iterate.point, iterate.y, error, escaped_saddle=escaped)

    def _tolerance(self) -> float:
        return max(SLACK * self._problem.mu, 0.1 * min(1.0, self.iterate.infeasibility))

    def run(self, *, roughly: bool, leave_saddles: bool) -> Ending:
        """With `roughly`, the stepper may also call the subproblem settled."""
        problem, stepper = self._problem, self._stepper
        best_error = best_merit = math.inf
        idle = leaking = far = 0
        escapes = _ESCAPES if leave_saddles else 0
        for _ in range(problem.strategy.patience):
            trial = stepper.step(self.iterate, self._tolerance())
            errors = problem.errors(trial or self.iterate)
            error = max(errors)
            if trial is not None:
                self.accept(trial, error)
            solved = error <= self._tolerance() or (roughly and stepper.settled)
            if not solved:
                merit = problem.merit(self.iterate)
                progress = error < 0.9 * best_error or merit < best_merit - 1e-11 * abs(merit)
                best_error, best_merit = min(best_error, error), min(best_merit, merit)
                idle = 0 if progress else idle + 1
            if solved or trial is None or idle >= _IDLE_STEPS * problem.strategy.memory:
                if not (escapes and self._leave_saddle(error)):
                    return Ending.SOLVED if solved else Ending.EXHAUSTED
                escapes, idle = escapes - 1, 0
                continue
            if largest(self.iterate.w) > self._far:
                return Ending.RUNAWAY
            # A violation that the steps leave on purpose, or that explodes, means a weak penalty.
            infeasibility = self.iterate.infeasibility
            weak = infeasibility > max(SLACK * problem.mu, 2 * errors.primal)
            leaking = leaking + 1 if weak else 0
            exploding = infeasibility > self._worst_allowed
            if (exploding or (T.hurry and leaking >= T.hurry)) and problem.sigma > LEAST_SIGMA:
                problem.sigma *= 0.1
                self._worst_allowed = max(self._worst_allowed, 2 * infeasibility)
                best_merit, leaking = math.inf, 0
            far = far + 1 if error > T.upk * problem.mu and problem.mu < 1e-3 else 0
            if T.up and far >= T.up and self._raises < 20:
                self._raises += 1
                problem.mu *= 10
                problem.sigma *= T.jam or 1
                far, best_merit = 0, math.inf
        return Ending.SLOW

    def _leave_saddle(self, error: float) -> bool:
        problem, before = self._problem, self.iterate
        trial = self._stepper.leave_saddle(before)
        if trial is None:
            return False
        # Only a gain that the slope alone could not explain is reported as an escape.
        gain = problem.primal_merit(before) - problem.primal_merit(trial)
        slope = problem.barrier_gradient(before).dot(before.w - trial.w)
        self.accept(trial, error, escaped=bool(gain > 100 * abs(slope)))
        return True
