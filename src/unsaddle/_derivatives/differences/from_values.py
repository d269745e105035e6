"""The Hessian of a scalar function from its values alone."""

from __future__ import annotations

import math

import numpy as np

from unsaddle._derivatives.differences.layout import Probe
from unsaddle._derivatives.differences.stencil import Stencil
from unsaddle._derivatives.differences.steps import along
from unsaddle._linalg.matrix import Operator, Vector

# Two runs of variables, each as (start, stop).
_Run = tuple[int, int]


class SecondDifferences:
    """Mixed differences over one and two steps of a stencil, extrapolated to second order.

    A difference that noise could explain counts as zero, so a linear function has no curvature.
    """

    def __init__(self, function: Probe, x: Vector, base: float, stencil: Stencil) -> None:
        self.function, self.x, self.base, self.stencil = function, x, base, stencil
        self.steps = stencil.step
        self._divisors = self.steps + (self.steps == 0)
        # Terms that cancel round at their own size, unless the stencils show that they do not.
        cancelled = np.finfo(float).eps * np.abs(stencil.slope) @ np.abs(x)
        hidden = min(cancelled, 10 * stencil.roughness.max())
        self._noise = 4 * (stencil.rounding + hidden)

    def diagonal(self) -> Vector:
        bend = self.stencil.bend
        noise = self._noise * np.where(self.stencil.two_sided, 0.5, 2.0)
        return np.where(np.abs(bend) <= noise, 0.0, 2 * bend / self._divisors / self._divisors)

    def entries(self, rows: Vector, columns: Vector) -> Vector:
        """Entries off the diagonal, at two evaluations each."""
        stencil, steps = self.stencil, self.steps
        near = self._pairs(rows, columns, 1.0) - stencil.once[rows] - stencil.once[columns]
        far = self._pairs(rows, columns, 2.0) - stencil.twice[rows] - stencil.twice[columns]
        mixed = 2 * near - far / 4
        for k in np.flatnonzero(~np.isfinite(mixed)):
            mixed[k] = self._closer(rows[k], columns[k])
        lost = np.abs(mixed) <= 2 * np.maximum(self._noise[rows], self._noise[columns])
        lost |= (steps[rows] == 0) | (steps[columns] == 0)
        return np.where(lost, 0.0, mixed / self._divisors[rows] / self._divisors[columns])

    def _pairs(self, rows: Vector, columns: Vector, multiple: float) -> Vector:
        x, function, values = self.x, self.function, []
        target = (x + multiple * self.steps).tolist()
        for i, j in zip(rows.tolist(), columns.tolist(), strict=True):
            moved = x.copy()
            moved[i], moved[j] = target[i], target[j]
            values.append(function(moved))
        return np.array(values).reshape(-1) - self.base

    def _closer(self, i: int, j: int) -> float:
        """The mixed difference from shorter steps, where the two together leave the domain."""
        for fraction in (0.25, 1 / 16, 1 / 64):
            both, first, second = self._pairs(np.array([i, i, j]), np.array([j, i, j]), fraction)
            if math.isfinite(mixed := both - first - second):
                return mixed / fraction**2
        return math.nan

    def coupled_pairs(self, budget: int) -> tuple[Vector, Vector] | None:
        """The pairs of variables that interact; None if finding them takes over `budget` calls.

        Two runs of variables are moved apart and together, and halved only if that differs. A
        banded Hessian takes a few evaluations for each variable.
        """
        alone: dict[_Run, float] = {(j, j + 1): c for j, c in enumerate(self.stencil.once.tolist())}
        found, noise = [], self._noise.min()
        target = self.x + self.steps

        def change(*runs: _Run) -> float:
            moved = self.x.copy()
            for start, stop in runs:
                moved[start:stop] = target[start:stop]
            return float(np.ravel(self.function(moved))[0]) - self.base

        def halves(run: _Run) -> tuple[_Run, _Run]:
            middle = (run[0] + run[1]) // 2
            return (run[0], middle), (middle, run[1])

        pending = [((0, self.x.size), (0, self.x.size))]
        while pending:
            first, second = pending.pop()
            if first == second:
                if first[1] - first[0] > 1:
                    left, right = halves(first)
                    pending += [(left, left), (right, right), (left, right)]
                continue
            if (budget := budget - 1) < 0:
                return None
            for run in (first, second):
                if run not in alone:
                    alone[run] = change(run)
            together = change(first, second)
            rounding = 4 * np.finfo(float).eps * (abs(alone[first]) + abs(alone[second]))
            if abs(together - alone[first] - alone[second]) <= noise + rounding:
                continue
            if first[1] - first[0] < second[1] - second[0]:
                first, second = second, first
            if first[1] - first[0] == 1:
                found.append((first[0], second[0]))
            else:
                pending += [(half, second) for half in halves(first)]
        rows, columns = np.array(found, dtype=np.intp).reshape(-1, 2).T
        return rows, columns

    def operator(self) -> Operator:
        """Products at 2n evaluations each."""
        stencil, n = self.stencil, self.x.size

        def mixed(move: Vector, multiple: float, alone: Vector) -> Vector:
            center = self.x + multiple * move
            values = [self.function(center.copy())]
            for j, target in enumerate((center + multiple * self.steps).tolist()):
                moved = center.copy()
                moved[j] = target
                values.append(self.function(moved))
            flat = np.array(values).reshape(-1)
            return flat[1:] - flat[0] - alone

        def change(move: Vector) -> Vector:
            near, far = mixed(move, 1.0, stencil.once), mixed(move, 2.0, stencil.twice)
            return (2 * near - far / 4) / self._divisors

        return Operator((n, n), lambda v: along(change, v, self.steps, stencil.two_sided == 1))
