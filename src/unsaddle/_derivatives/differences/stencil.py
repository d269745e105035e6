"""First derivatives from a quartic through five points, with a search for each variable's step.

The quartic's coefficients show whether its step was good. If rounding hides the first two, the step
was too short. If the last two are large, it was too long, or the function is noisy. The search
starts afresh at every point, so that a derivative depends on its point alone.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from unsaddle._derivatives.differences.layout import Layout, Probe
from unsaddle._derivatives.differences.steps import GRAIN, Box, fit_steps, overshoots
from unsaddle._linalg.matrix import Mask, Vector
from unsaddle._model.model import EvaluationError

# Both stencils have the nodes 1 and 2, which second differences use again. The other nodes are
# uneven, so that values rounded to a coarse grid do not fit a quadratic by chance.
_CENTRAL = np.array([GRAIN, 2 * GRAIN, -69, -141]) / GRAIN
_ONE_SIDED = np.array([GRAIN, 2 * GRAIN, 201, 275]) / GRAIN
_FIT_CENTRAL, _FIT_ONE_SIDED = (
    np.linalg.inv(nodes[:, None] ** np.arange(1, 5)) for nodes in (_CENTRAL, _ONE_SIDED)
)

_EPSILON = float(np.finfo(float).eps)
_FIRST_STEP = 2.5e-4  # of a variable's size: near eps^(1/4), which suits second differences
_ROUNDING_GOAL = 1e-10
_ROUGHNESS_GOAL = 1e-8  # the error of the slope is a few hundredths of the roughness
_UNRESOLVED = 1e-3  # a stencil with a worse relative error says nothing about the right step
# From one side, the same noise shows less in the quartic term and harms the slope more.
_ONE_SIDED_GAIN = 6.0
_RUNG, _LEAP, _MOST_RUNGS = 8.0, 64.0, 12


class Stencil(NamedTuple):
    """One array for each field, with an element for each entry of the layout."""

    slope: Vector
    step: Vector
    two_sided: Vector  # 1 where there is room for two steps backwards, else 0
    once: Vector  # the change of the function over one step
    twice: Vector  # and over two
    bend: Vector  # the quadratic coefficient: half the second derivative times the step squared
    total: Vector  # the sum of the coefficients' sizes
    signal: Vector  # the change that the gradient around the point makes over one step
    rounding: Vector  # the error of one value
    roughness: Vector  # what a quadratic leaves unexplained: truncation, or hidden noise
    remainder: Vector  # an estimate of what the quartic leaves unexplained

    @property
    def gain(self) -> Vector:
        return np.where(self.two_sided, 1.0, _ONE_SIDED_GAIN)

    @property
    def error(self) -> Vector:
        """An estimated bound on the error of the slope."""
        length = np.abs(self.step) + (self.step == 0)
        return self.gain * (1.5 * self.rounding + 8 * self.remainder) / length

    @property
    def doubt(self) -> Vector:
        """The relative error, by which stencils of different steps are ranked."""
        relative = (self.rounding + self.roughness / 10) / self.total
        return np.where(self.flat, _UNRESOLVED, np.fmin(relative, np.inf))

    @property
    def flat(self) -> Mask:
        return self.signal == 0

    @property
    def precise(self) -> Mask:
        return self.rounding <= _ROUNDING_GOAL * self.signal

    @property
    def smooth(self) -> Mask:
        return self.roughness <= _ROUGHNESS_GOAL * self.signal + 2 * self.rounding

    def agrees(self, other: Stencil) -> Mask:
        return np.abs(self.slope - other.slope) <= 30 * (self.error + other.error)

    def with_rounding(self, rounding: Vector) -> Stencil:
        return self._replace(rounding=np.maximum(self.rounding, rounding))

    def updated(self, where: Mask, other: Stencil) -> Stencil:
        return Stencil(*np.where(where, other, self))


def ordinary_steps(x: Vector) -> Vector:
    """The steps that suit variables in units of 1 and a function without a large constant."""
    return _FIRST_STEP * np.maximum(np.abs(x), 1.0)


def differentiate(
    function: Probe, x: Vector, base: Vector, box: Box, layout: Layout, rounding: Vector
) -> Stencil:
    """The best stencil for each entry. `base` is function(x), with the error `rounding`."""
    with np.errstate(all="ignore"):
        return _Search(function, x, base, box, layout, rounding).run()


class _Search:
    def __init__(
        self,
        function: Probe,
        x: Vector,
        base: Vector,
        box: Box,
        layout: Layout,
        rounding: Vector,
    ) -> None:
        self.function, self.x, self.base, self.layout = function, x, base, layout
        self.lower, self.upper = box.lower, box.upper
        self.rounding = rounding[layout.rows]
        self.lengths = _FIRST_STEP * box.sizes(x)
        # A tiny start suggests a tiny unit, but may only be a way to stay off zero.
        self.ordinary = ordinary_steps(x)

    def run(self) -> Stencil:
        first = self._fit(self.lengths, np.ones(self.x.size, dtype=bool))
        first = self._find_units(first)
        if (first.precise & first.smooth & ~first.flat).all():
            return first
        if np.isnan(first.slope).any():
            first = self._find_units(self._turn_from_undefined(first))
        best, shorter = self._shorten(first)
        shortened = (best.step != first.step) & (best.smooth | (best.doubt < first.doubt / 30))
        # Roughness that a shorter step does not relieve is noise, which the whole row shares.
        noisy = np.where(
            shorter.flat, first.doubt < _UNRESOLVED, shorter.roughness > first.roughness / 4
        )
        noisy &= ~first.smooth & (~shortened | best.flat) & np.isfinite(first.slope)
        if noisy.any():
            rows, noise = self.layout.rows, np.zeros(self.base.size)
            seen = np.maximum(first.roughness, shorter.roughness) / first.gain
            np.maximum.at(noise, rows[noisy], 3 * seen[noisy])
            self.rounding = np.maximum(self.rounding, noise[rows])
            first = first.with_rounding(self.rounding)
            best = best.with_rounding(self.rounding).updated(noisy, first)
        unsettled = noisy | ~shortened | (best.flat & ~first.flat)
        return self._lengthen(first, best, unsettled & np.isfinite(first.slope))

    def _fit(self, lengths: Vector, moving: Mask) -> Stencil:
        columns = self.layout.columns
        steps, two_sided = fit_steps(self.x, self.lower, self.upper, lengths)
        nodes = np.where(two_sided, _CENTRAL[:, None], _ONE_SIDED[:, None])
        changes = self.layout.changes(
            self.function, self.x, self.base, self.x + nodes * steps, moving & (steps != 0)
        )
        changes[np.isinf(changes)] = np.nan
        central, step = two_sided[columns], steps[columns]
        terms = np.where(central, _FIT_CENTRAL @ changes, _FIT_ONE_SIDED @ changes)
        linear, quadratic, cubic, quartic = magnitudes = np.abs(terms)
        total = magnitudes.sum(axis=0)
        rounding = self.rounding + _EPSILON * total
        decay = cubic * (cubic / (total + (total == 0)))
        # A quartic term that continues a falling series is not noise, and the next term is smaller.
        ratio = np.fmin(cubic / quadratic, 1.0)
        series = np.where(ratio < 0.1, 4 * cubic * ratio, 0.0)
        return Stencil(
            slope=np.where(linear <= rounding / 2, 0.0, terms[0] / step),
            step=step,
            two_sided=central.astype(float),
            once=changes[0],
            twice=changes[1],
            bend=terms[1],
            total=total,
            signal=linear + quadratic / _FIRST_STEP + quartic,
            rounding=rounding,
            roughness=np.where(central, 1.0, _ONE_SIDED_GAIN) * (quartic + decay),
            remainder=np.maximum(quartic - series, quartic * (0.02 + ratio / 2)),
        )

    def _variables(self, entries: Mask) -> Mask:
        variables = np.zeros(self.x.size, dtype=bool)
        variables[self.layout.columns[entries]] = True
        return variables

    def _find_units(self, first: Stencil) -> Stencil:
        """Shorten the steps of tiny variables that gave no hint of their unit, such as farads at 0.

        Over many units a function can look like a polynomial whose slope is not the one at x.
        """
        base, columns = self.base[self.layout.rows], self.layout.columns
        for _ in range(_MOST_RUNGS):
            excessive = overshoots(first.twice, base)
            if not excessive.any():
                break
            shortest = _FIRST_STEP * np.abs(self.x)
            tiny = self._variables(excessive) & (self.lengths > 2 * shortest)
            if not tiny.any():
                break
            self.lengths = np.where(tiny, np.maximum(self.lengths / 1e4, shortest), self.lengths)
            first = first.updated(tiny[columns], self._fit(self.lengths, tiny))
        return first

    def _turn_from_undefined(self, first: Stencil) -> Stencil:
        """Where the function is undefined on one side only, treat x as a bound on that side."""
        failed = np.isnan(first.slope) & (first.two_sided == 1)
        ahead = self._variables(failed & np.isnan(first.twice))
        behind = self._variables(failed) & ~ahead
        rising = self.upper - self.x >= self.x - self.lower
        self.upper = np.where(np.where(rising, ahead, behind), self.x, self.upper)
        self.lower = np.where(np.where(rising, behind, ahead), self.x, self.lower)
        turned = ahead | behind
        return first.updated(turned[self.layout.columns], self._fit(self.lengths, turned))

    def _shorten(self, first: Stencil) -> tuple[Stencil, Stencil]:
        """The best stencils, and the next shorter ones after the first."""
        best = last = shorter = first
        pending, lengths = ~first.smooth, self.lengths
        room, columns = np.maximum(self.upper - self.x, self.x - self.lower), self.layout.columns
        # A step that is small against the variable itself is always worth a try.
        own = np.where(self.x == 0, np.inf, _LEAP * _FIRST_STEP * np.abs(self.x))
        for _ in range(_MOST_RUNGS):
            if not pending.any():
                break
            far = self._variables(pending & (last.doubt > _UNRESOLVED / 10)) | (lengths > own)
            lengths = np.minimum(lengths, room) / np.where(far, _LEAP, _RUNG)
            last = self._fit(lengths, self._variables(pending))
            shorter = last if shorter is first else shorter
            # A row that looked smooth from afar may be shown wrong by a step meant for another.
            corrects = ~last.flat & last.smooth & ~last.agrees(best) & (last.doubt < 1e-6)
            best = best.updated(corrects | (pending & (last.doubt < best.doubt / 2)), last)
            # Noise grows as the step shrinks. Near a singularity the doubt only stays as it was.
            promising = (last.doubt < 4 * best.doubt) | (best.doubt > _UNRESOLVED)
            pending &= ~last.smooth & (promising | (lengths > own)[columns])
        return best, shorter

    def _lengthen(self, first: Stencil, best: Stencil, allowed: Mask) -> Stencil:
        rows, columns = self.layout.rows, self.layout.columns
        last, lengths = first, self.lengths
        room = np.maximum(self.upper - self.x, self.x - self.lower)
        pending = allowed & (first.step != 0)
        resolved = np.zeros(self.base.size, dtype=bool)
        for _ in range(_MOST_RUNGS):
            good = last.precise & last.smooth & ~last.flat
            resolved[rows[good & pending]] = True
            # Search far only for a row that shows nothing else: it may be flat over huge variables.
            settled = resolved[rows] | (self.rounding == 0)
            limit = np.where(last.flat, np.where(settled, 0.5, 1e7), np.where(settled, 500, 1e9))
            stretch = (lengths / self.ordinary)[columns]
            pending &= ~good & (stretch < limit) & (lengths < room)[columns]
            if not pending.any():
                break
            careful = self._variables(pending & ~last.flat)
            leap = np.where(lengths < self.ordinary / 2, self.ordinary, _LEAP * lengths)
            lengths = np.where(careful, _RUNG * lengths, leap)
            try:
                new = self._fit(lengths, self._variables(pending))
            except EvaluationError:  # so far from x, a failure is no reason to end the run
                break
            # From afar any function may look like a polynomial, but not with the same slope.
            # From one side even a distant kink does, so there the first stencil must vouch for it.
            vouched = np.abs(new.slope - first.slope) <= 30 * first.error
            agrees = new.agrees(last) & (vouched | (new.two_sided == 1))
            # Mixed differences need a long step even where the function is flat along the axis.
            still_flat = new.flat & last.flat & (stretch < 2)
            better = pending & agrees & ((new.doubt < best.doubt / 1.5) | still_flat)
            best = best.updated(better, new)
            drowned = new.flat | (new.roughness <= 2 * new.rounding)
            hidden_noise = (best.doubt >= _UNRESOLVED) & (stretch < 50)
            pending &= agrees & (better | drowned | hidden_noise)
            last = new
        return best
