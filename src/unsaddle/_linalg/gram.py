"""Solves with the positive definite matrix J diag(weights) J' + diag(shift)."""

from __future__ import annotations

from typing import Any

import numpy as np
import scipy.sparse as sp
from scipy.linalg import lapack
from scipy.sparse.linalg import splu

from unsaddle._linalg.loop import Formula
from unsaddle._linalg.matrix import Matrix, Operator, Pattern, Sparse, Vector, to_dense, to_scipy

# An operator is read row by row if it has no more rows than this, and no more entries than that.
_FEW_ROWS, _FEW_ENTRIES = 50, 2**24
# Up to this many rows the matrix is inverted as a dense one.
_DENSE_ROWS = 150
# The shift is at least this share of the diagonal, or rounding could make a pivot negative.
_LEAST_SHIFT = 1e-14


def cheap_entries(jacobian: Matrix) -> Matrix:
    """The Jacobian itself, or its entries if it is an operator with few rows."""
    m, n = jacobian.shape
    if isinstance(jacobian, Operator) and m <= _FEW_ROWS and m * n <= _FEW_ENTRIES:
        return to_dense(jacobian)
    return jacobian


class GramSolver:
    """Factorizes one matrix after another, with the symbolic work done once for a pattern."""

    def __init__(self) -> None:
        self._pattern: Pattern | None = None

    def factorize(
        self, jacobian: Vector | Sparse, weights: Vector, shift: Vector | float
    ) -> Operator:
        """The inverse, as an operator."""
        m = jacobian.shape[0]
        if isinstance(jacobian, np.ndarray):
            return _dense_inverse((jacobian * weights) @ jacobian.T, shift)
        pattern = jacobian.pattern
        if pattern is not self._pattern:
            self._pattern, self._heights = pattern, np.bincount(pattern.columns, minlength=1)
        if self._heights.max() <= 1:  # no two rows share a variable
            diagonal = Sparse(pattern, jacobian.values**2) @ weights
            return Formula(m, _multiply, 1 / (diagonal + shift))
        rows = to_scipy(jacobian)
        gram = (rows * weights) @ rows.T
        if m <= _DENSE_ROWS:
            return _dense_inverse(gram.toarray(), shift)
        gram = gram + sp.diags_array(np.maximum(shift, _LEAST_SHIFT * gram.diagonal()))
        factor = splu(gram.tocsc(), permc_spec="MMD_AT_PLUS_A", diag_pivot_thresh=0.0)
        return Operator((m, m), factor.solve)


def _multiply(diagonal: Any, v: Any) -> Any:
    return diagonal * v


def _through_factor(inverse_factor: Any, v: Any) -> Any:
    return (inverse_factor @ v) @ inverse_factor


def _dense_inverse(gram: Vector, shift: Vector | float) -> Operator:
    m = len(gram)
    if m == 0:
        return Formula(0, _multiply, np.empty(0))
    shift = np.maximum(shift, _LEAST_SHIFT * gram.diagonal())
    for _ in range(20):
        factor, failed = lapack.dpotrf(gram + np.diag(shift), lower=True)
        if not failed:
            return Formula(m, _through_factor, lapack.dtrtri(factor, lower=True)[0])
        shift = 10 * shift
    raise FloatingPointError("the Jacobian is too large to be squared")
