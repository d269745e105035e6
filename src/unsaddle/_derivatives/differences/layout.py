"""Which entries of a Jacobian to difference, and which variables can move together."""

from __future__ import annotations

from collections.abc import Callable
from typing import TypeAlias

import numpy as np
import scipy.sparse as sp

from unsaddle._linalg.matrix import Indices, Mask, Pattern, Vector

#: A function that may keep or overwrite its argument, and is NaN where it is undefined.
Probe: TypeAlias = Callable[[Vector], Vector | float]


class DenseLayout:
    """Every entry of an m-by-n Jacobian, column after column. Variables move one at a time."""

    def __init__(self, m: int, n: int) -> None:
        self.shape = (m, n)
        self.columns, self.rows = np.divmod(np.arange(m * n), m)

    def changes(
        self, function: Probe, x: Vector, base: Vector, targets: Vector, moving: Mask
    ) -> Vector:
        """For each row of `targets`, how each entry's function changes as its variable goes there.

        Entries of variables that are not `moving` are zero.
        """
        (m, n), chosen = self.shape, np.flatnonzero(moving)
        changes = np.zeros((len(targets), n, m))
        indices = chosen.tolist()
        for change, target in zip(changes, targets.tolist(), strict=True):
            values = []
            for j in indices:
                moved = x.copy()
                moved[j] = target[j]
                values.append(function(moved))
            change[chosen] = np.array(values).reshape(-1, m) - base
        return changes.reshape(len(targets), -1)


class SparseLayout:
    """The entries of a pattern. Variables that share no row move together."""

    def __init__(self, pattern: Pattern) -> None:
        self.pattern, self.shape = pattern, pattern.shape
        self.rows, self.columns = pattern.rows, pattern.columns
        colors = _color_columns(pattern)[self.columns]
        order = np.argsort(colors, kind="stable")
        self.groups = np.split(order, np.flatnonzero(np.diff(colors[order])) + 1)

    def changes(
        self, function: Probe, x: Vector, base: Vector, targets: Vector, moving: Mask
    ) -> Vector:
        """As `DenseLayout.changes`."""
        changes = np.zeros((len(targets), self.rows.size))
        for group in self.groups:
            entries = group[moving[self.columns[group]]]
            if not entries.size:
                continue
            rows, columns = self.rows[entries], self.columns[entries]
            for change, target in zip(changes, targets, strict=True):
                moved = x.copy()
                moved[columns] = target[columns]
                change[entries] = (function(moved) - base)[rows]
        return changes


Layout: TypeAlias = DenseLayout | SparseLayout


def _color_columns(pattern: Pattern) -> Indices:
    """A greedy coloring in which columns that share a row differ."""
    m, n = pattern.shape
    by_column = sp.csc_array((np.ones(pattern.rows.size), (pattern.rows, pattern.columns)), (m, n))
    starts, rows = by_column.indptr.tolist(), by_column.indices.tolist()
    taken = [0] * m  # for each row, the colors in it as the bits of an integer
    colors = []
    for j in range(n):
        members, used = rows[starts[j] : starts[j + 1]], 0
        for i in members:
            used |= taken[i]
        lowest_free = ~used & (used + 1)
        for i in members:
            taken[i] |= lowest_free
        colors.append(lowest_free.bit_length() - 1)
    return np.array(colors, dtype=np.intp)
