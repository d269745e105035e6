"""The units of variables that start at zero, which neither the start nor the bounds reveal."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from unsaddle._derivatives.differences.steps import Box, fit_steps
from unsaddle._linalg.matrix import Indices, Vector

_LENGTHS = 10.0 ** -np.arange(5, 25)
_STRONG = 0.1  # of a function's size
_STRETCH = 1e-3


def measured_units(values: Callable[[Vector], Vector], x0: Vector, box: Box) -> Vector:
    """The box's units, but smaller for a variable that changes every function over a tiny move.

    `values` gives the objective and the constraints. Changes are relative to each function's own
    size, so a constant factor changes nothing. An ordinary problem pays three calls.
    """
    x0 = np.clip(x0, box.lower, box.upper)
    unknown = np.flatnonzero((x0 == 0) & (box.units == 1) & (box.lower < box.upper))
    if not unknown.size:
        return box.units
    inward = np.sign(fit_steps(x0, box.lower, box.upper, box.units)[0])

    def at(x: Vector) -> Vector:
        return values(np.clip(x, box.lower, box.upper))

    # Not x0 itself, which the solver evaluates, and where a logarithm may fail.
    center = x0 * (1 + _STRETCH) + 1e-40 * inward
    base = at(center)
    # A constraint that holds at the start is near zero, but its terms are not.
    sizes = np.abs(base) + np.abs(at(center * (1 - 2 * _STRETCH)) - base) / _STRETCH
    sized = sizes > 1e-30  # less is only what the offset of the center leaves of a zero

    def responses(variables: Indices, length: float) -> Vector:
        """The relative changes of the functions that change. Failure counts as a large one."""
        moved = center.copy()
        moved[variables] += length * inward[variables]
        changes = np.fmin(np.abs(at(moved) - base)[sized] / sizes[sized], np.inf)
        return changes[changes > 0]

    def unit(variables: Indices) -> float | None:
        """None if no function depends on these variables here."""
        strong = 1.0
        for length in _LENGTHS.tolist():
            changes = responses(variables, length)
            if not changes.size and length == _LENGTHS[0]:
                return None
            if not (changes.size and changes.min() >= _STRONG):
                return strong
            if np.isfinite(changes).all():  # a failure alone proves nothing
                strong = length
        return 1.0  # a jump or a singularity, which has no unit

    if not (responses(unknown, _LENGTHS[0]) >= _STRONG).any():
        return box.units
    found = np.array([unit(unknown[k : k + 1]) for k in range(unknown.size)], dtype=float)
    if (silent := np.isnan(found)).any():  # factors of a product matter only together
        found[silent] = unit(unknown[silent]) or 1.0
    units = box.units.copy()
    units[unknown] = found
    return units
