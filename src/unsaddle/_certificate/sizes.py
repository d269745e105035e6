"""The sizes that errors are measured against.

They come from the problem around the point, so they grow with f or a constraint when that is
multiplied by a constant, and a verdict stays the same.
"""

from __future__ import annotations

import math
from functools import lru_cache

import numpy as np

from unsaddle._linalg.matrix import Vector, row_sizes
from unsaddle._model.cones import ConeProduct
from unsaddle._model.model import EvaluationError, Point, lazy

_PROBE = 1e-4  # the relative distance at which the gradient is sampled
# Functions are often singular at a bound, so a probe covers only this part of the way to one.
_PROBE_SHARE = 1e-2


@lru_cache(maxsize=4)
def _wiggle(n: int, seed: int) -> Vector:
    """Fixed irregular numbers of size 1/2 to 1, which no symmetry of a problem shares."""
    draws = np.random.default_rng(seed).uniform(-0.5, 0.5, n)
    return draws + np.copysign(0.5, draws)


class Sizes:
    """`lengths` is each variable's size. Near zero, that of an entry in a vector of unit norm."""

    def __init__(self, point: Point) -> None:
        model, x = point.model, point.x
        self.point = point
        self.lengths: Vector = np.maximum(np.abs(x), model.units / math.sqrt(max(model.n, 1)))
        #: The same without the hints of tiny units, which a start may give by chance.
        self.plain_lengths: Vector = np.maximum(self.lengths, 1 / math.sqrt(max(model.n, 1)))
        self.below, self.above = x - model.lower, model.upper - x
        self.room: Vector = np.minimum(self.below, self.above)

    def probe(self, seed: int = 0) -> Point:
        """A point nearby, within the bounds and the cones."""
        model, x = self.point.model, self.point.x
        reach = np.minimum(_PROBE * self.lengths, _PROBE_SHARE * self.room)
        step = reach * _wiggle(model.n, seed)
        if model.cones:
            cones = ConeProduct(model.cones, model.n)
            inside = cones.move_inside(x + step, model.lower, model.upper, _PROBE)
            step[cones.indices] = (inside - x)[cones.indices]
        return model.at(model.clip(x + step))

    def gradient_change(self, probe: Point) -> Vector:
        """How much each entry of the objective's gradient changes when x moves by its own size."""
        try:
            change = np.abs(probe.gradient - self.point.gradient)
        except EvaluationError:  # smaller sizes only make the tests stricter
            return np.zeros(probe.x.size)
        return np.maximum(change - 2 * self.point.gradient_noise(), 0.0) / _PROBE

    @lazy
    def first_probe(self) -> Point:
        return self.probe()

    @lazy
    def bending(self) -> Vector:
        return self.gradient_change(self.first_probe)

    @lazy
    def rows(self) -> Vector:
        """How much each constraint changes, to first order, when x moves by its own size."""
        return row_sizes(self.point.jacobian, self.lengths)

    @lazy
    def row_bending(self) -> Vector:
        """The same to second order: all that is left where a constraint's gradient vanishes."""
        point, probe = self.point, self.first_probe
        linear = point.constraints + point.jacobian @ (probe.x - point.x)
        remainder = np.abs(probe.constraints - linear)
        return np.where(np.isfinite(remainder), remainder, 0.0) / _PROBE**2
