"""The model of a tape whose first function is the objective."""

from __future__ import annotations

import math
import threading
from typing import Any

import casadi as ca
import numpy as np
from scipy.linalg.blas import dasum

from unsaddle._derivatives.casadi.assembly import Assembly
from unsaddle._derivatives.casadi.separation import separate
from unsaddle._derivatives.casadi.tape import Tape
from unsaddle._derivatives.casadi.templates import nonzeros
from unsaddle._linalg.matrix import Matrix, Pattern, Sparse, Vector
from unsaddle._model.model import Model, Point, lazy, require_finite

# Up to this many variables and rows together, derivatives are dense arrays.
_DENSE_SIZE = 120
# A graph with less work than this is unrolled into scalar instructions, which run faster.
_UNROLLED_WORK = 10_000
# A result with more entries than this is written to a new array, rather than copied to one.
_COPIED_SIZE = 5_000


class _Kernel:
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
        return _Kernel, (self._function,)


def _surely_finite(entries: Vector) -> bool:
    return not entries.size or math.isfinite(dasum(entries))


class _Layout:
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


class TapeModel(Model):
    """Every derivative is built here, once. Those that are constant are also evaluated once."""

    #: Multipliers to start from, for L = f + y.c.
    initial_multipliers: Vector | None = None

    def __init__(
        self,
        tape: Tape,
        x0: Vector,
        lower: Vector,
        upper: Vector,
        row_lower: Vector,
        row_upper: Vector,
    ) -> None:
        super().__init__(x0, lower, upper, row_lower, row_upper)
        graph = Assembly(self.n, separate(tape))
        x, weights = graph.x, ca.MX.sym("y", 1 + self.m)
        gradient, jacobian = ca.horzsplit(graph.transposed_jacobian, [0, 1, 1 + self.m])
        hessian = graph.hessian(weights)
        unrolled = graph.work < _UNROLLED_WORK

        def kernel(arguments: list[Any], *results: Any) -> _Kernel:
            function = ca.Function("kernel", [ca.vertcat(*arguments)], [ca.vertcat(*results)])
            return _Kernel(function.expand() if unrolled else function)

        dense = self.n + self.m <= _DENSE_SIZE
        self._jacobian_layout = _Layout(jacobian, dense=dense)
        self._hessian_layout = _Layout(hessian, dense=dense)
        gradient, jacobian = ca.densify(gradient), self._jacobian_layout.entries(jacobian)
        hessian = self._hessian_layout.entries(hessian)
        self._values = kernel([x], graph.values)
        self._curvatures = kernel([x, weights], hessian)

        self._constant_jacobian: Matrix | None = None
        self._constant_hessian: Vector | None = None
        if ca.depends_on(jacobian, x):
            self._slopes = kernel([x], gradient, jacobian)
            return
        self._slopes = kernel([x], gradient)
        entries = _Kernel(ca.Function("jacobian", [x], [jacobian]))(x0)
        self._constant_jacobian = self._jacobian_layout.matrix(entries)
        self._jacobian_is_finite = _surely_finite(entries)
        if not ca.depends_on(hessian, x):
            self._constant_hessian = self._curvatures(np.r_[x0, 1.0, np.zeros(self.m)])

    def at(self, x: Vector) -> Point:
        return _TapePoint(self, x)

    def _vetted(self, matrix: Matrix, name: str, *, symmetric: bool = False) -> Matrix:
        """Raise on a derivative that is not finite, or zero it if it is by a fixed variable."""
        fixed = self.lower == self.upper
        if isinstance(matrix, Sparse):
            unused = fixed[matrix.pattern.columns]
            if symmetric:
                unused |= fixed[matrix.pattern.rows]
            matrix.values[unused & ~np.isfinite(matrix.values)] = 0.0
        elif isinstance(matrix, np.ndarray):
            matrix[(fixed | fixed[:, None] if symmetric else fixed) & ~np.isfinite(matrix)] = 0.0
        require_finite(matrix, name, self)
        return matrix


class _TapePoint(Point):
    model: TapeModel

    @lazy
    def _values(self) -> Vector:
        self.model.counts.values += 1
        return self.model._values(self.x)

    @lazy
    def _slopes(self) -> Vector:
        self.model.counts.gradients += 1
        return self.model._slopes(self.x)

    def _objective(self) -> float:
        return self._values.item(0)

    def _constraints(self) -> Vector:
        return self._values[1:]

    def _gradient(self) -> Vector:
        gradient = self._slopes[: self.model.n]
        if not _surely_finite(gradient):
            self.model._vetted(gradient, "the objective's gradient")
        return gradient

    def _jacobian(self) -> Matrix:
        model = self.model
        jacobian = model._constant_jacobian
        if jacobian is None:
            entries = self._slopes[model.n :]
            jacobian, finite = model._jacobian_layout.matrix(entries), _surely_finite(entries)
        else:
            finite = model._jacobian_is_finite
        return jacobian if finite else model._vetted(jacobian, "the constraints' Jacobian")

    def hessian(self, y: Vector, weight: float = 1.0) -> Matrix:
        model = self.model
        model.counts.hessians += 1
        if model._constant_hessian is None:
            entries = model._curvatures(np.concatenate((self.x, (weight,), y)))
        else:
            entries = weight * model._constant_hessian
        hessian = model._hessian_layout.matrix(entries)
        if _surely_finite(entries):
            return hessian
        return model._vetted(hessian, "the Hessian of the Lagrangian", symmetric=True)
