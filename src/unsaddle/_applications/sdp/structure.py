"""Structure that the data shows: fixed traces, a bound on the whole trace, and rank one."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
import scipy.sparse as sp
from scipy.sparse.linalg import lsqr

from unsaddle._applications.sdp.program import Entries
from unsaddle._linalg.matrix import Indices, Vector

if TYPE_CHECKING:
    from unsaddle._applications.sdp.standard_form import StandardForm

# Weights within one sphere may differ this much. More would spoil the scaling of its rows.
_WEIGHT_SPREAD = 1e4
# A constraint with this many entries for each row of X is worth factorizing.
_DENSE_ROWS = 20


class Spheres(NamedTuple):
    """Constraints sum(weights[i] X[i, i]) = 1 over disjoint groups of rows.

    With X = RR', each holds its rows of R on an ellipsoid, which scaling makes a sphere.
    """

    constraints: Indices
    of_row: Indices  # the sphere of each row, or -1
    weights: Vector


def find_spheres(entries: Entries, rhs: Vector, order: int) -> Spheres:
    """Choose disjoint spheres that cover as many rows as a greedy search can."""
    _, rows, columns, values = constraints = entries.select(entries.matrices > 0)
    owners = constraints.matrices - 1
    weights = values / np.where(rhs == 0, np.inf, rhs)[owners]
    heaviest = np.zeros(rhs.size)
    np.maximum.at(heaviest, owners, weights)
    unfit = (rows != columns) | (weights * _WEIGHT_SPREAD <= heaviest[owners])
    candidates = np.flatnonzero(np.bincount(owners, unfit, rhs.size) == 0)
    table = sp.csr_array((weights, (owners, rows)), shape=(rhs.size, order))[candidates]
    if np.bincount(table.indices).max(initial=0) > 1:
        by_size = np.argsort(np.diff(table.indptr), kind="stable")
        choices = _disjoint(table, by_size), _disjoint(table, by_size[::-1])
        chosen = max(choices, key=lambda choice: table[choice].nnz)
        table, candidates = table[chosen], candidates[chosen]
    of_row = np.full(order, -1)
    of_row[table.indices] = np.repeat(np.arange(candidates.size), np.diff(table.indptr))
    return Spheres(candidates, of_row, table.sum(axis=0))


def _disjoint(table: Any, order: Indices) -> Indices:
    taken = np.zeros(table.shape[1], dtype=bool)
    chosen = []
    for candidate in order:
        rows = table.indices[table.indptr[candidate] : table.indptr[candidate + 1]]
        if not taken[rows].any():
            taken[rows] = True
            chosen.append(candidate)
    return np.sort(chosen)


class RankOnes(NamedTuple):
    """Dense constraints whose matrix is sign * vv', such as a bisection's matrix of ones."""

    constraints: Indices
    signs: Vector
    vectors: Vector  # one a line


def find_rank_ones(form: StandardForm) -> RankOnes:
    table, found, signs, vectors = form.constraints, [], [], []
    for number in np.flatnonzero(np.diff(table.indptr) > _DENSE_ROWS * form.n):
        own = slice(table.indptr[number], table.indptr[number + 1])
        values, slots = table.data[own], table.indices[own]
        rows, columns, pivot = form.rows[slots], form.columns[slots], np.argmax(np.abs(values))
        vector, line = np.zeros(form.n), rows == rows[pivot]
        vector[columns[line]] = values[line] / np.sqrt(abs(values[pivot]))
        sign = np.sign(values[pivot])
        outer = sign * vector[rows] * vector[columns]
        if line.sum() ** 2 == values.size and np.allclose(outer, values, rtol=1e-13, atol=0):
            found.append(number)
            signs.append(sign)
            vectors.append(vector)
    return RankOnes(np.array(found, np.intp), np.array(signs), np.reshape(vectors, (-1, form.n)))


def gershgorin_floor(matrix: Any) -> float:
    """A number that no eigenvalue of a symmetric matrix lies under."""
    diagonal = matrix.diagonal()
    return float(np.min(diagonal + np.abs(diagonal) - abs(matrix).sum(axis=1)))


def bound_trace(form: StandardForm) -> float:
    """An upper bound on the trace of every feasible X; inf if none is found.

    If sum(w[i] A_i) is at least t times the identity, the trace is at most w.b / t.
    """
    if form.is_on_spheres:
        return float(form.spheres.constraints.size)
    if not form.m:
        return np.inf
    identity = (form.rows == form.columns).astype(float)
    traces, sizes = form.constraints @ identity, abs(form.constraints).sum(axis=1)
    diagonal_ones = np.sign(traces) * np.isclose(np.abs(traces), sizes)
    nearest_identity = lsqr(form.constraints.T, identity, atol=1e-10, btol=1e-10, iter_lim=200)[0]
    bounds = [np.inf]
    for weights in (diagonal_ones, nearest_identity):
        values = weights @ form.constraints
        rounding = 1e-13 * np.bincount(form.rows, np.abs(weights) @ abs(form.constraints))
        values[form.diagonal] -= rounding
        least = gershgorin_floor(form.matrix(values))
        if least > 0:
            total = weights @ form.rhs + 1e-13 * (np.abs(weights) @ np.abs(form.rhs))
            bounds.append(max(total, 0.0) / least)
    return float(min(bounds))
