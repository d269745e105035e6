"""Calling CasADi functions quickly, and reading their results as matrices."""

from __future__ import annotations

import math
import threading
from typing import Any

import casadi as ca
import numpy as np
from scipy.linalg.blas import dasum

from unsaddle._derivatives.casadi.templates import nonzeros
from unsaddle._linalg.matrix import Matrix, Pattern, Sparse, Vector

# A result with more entries than this is written to a new array, rather than copied to one.
_COPIED_SIZE = 5_000


class Kernel:
    """A CasADi function from one vector to another, called through buffers of its own."""

    def __init__(self, function: Any) -> None:
        self._function = function
        self._argument = np.zeros(function.nnz_in(0))
        self._result = np.zeros(function.nnz_out(0))
        self._buffer, self._run = function.buffer()
        self._buffer.set_arg(0, self._argument.data)
        self._buffer.set_res(0, self._result.data)
        self._lock = threading.Lock()

    def __call__(self, argument: Vector) -> Vector:
        with self._lock:
            self._argument[:] = argument
            if self._result.size > _COPIED_SIZE:
                self._result = np.empty_like(self._result)
                self._buffer.set_res(0, self._result.data)
                self._run()
                return self._result
            self._run()
            return self._result.copy()

    def __reduce__(self) -> tuple[Any, ...]:
        return Kernel, (self._function,)


def surely_finite(entries: Vector) -> bool:
    return not entries.size or math.isfinite(dasum(entries))


class Layout:
    """How the entries of a matrix, row by row, become an array or a `Sparse`."""

    def __init__(self, transposed: Any, *, dense: bool) -> None:
        self.shape = (transposed.size2(), transposed.size1())
        self.pattern = None
        if not dense:
            rows = np.repeat(np.arange(self.shape[0]), np.diff(transposed.colind()))
            self.pattern = Pattern(rows, np.array(transposed.row()), self.shape)

    def entries(self, transposed: Any) -> Any:
        return nonzeros(transposed if self.pattern else ca.densify(transposed))

    def matrix(self, entries: Vector) -> Matrix:
        return Sparse(self.pattern, entries) if self.pattern else entries.reshape(self.shape)
