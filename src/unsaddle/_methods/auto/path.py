"""The choice between dense, sparse and matrix-free linear algebra."""

from __future__ import annotations

import numpy as np

from unsaddle._linalg.kkt import DenseKKT, SparseKKT
from unsaddle._linalg.matrix import Matrix, Operator, Sparse
from unsaddle._methods.auto.direct import DirectStepper
from unsaddle._methods.auto.stepper import Stepper
from unsaddle._methods.auto.subproblem import Iterate
from unsaddle._methods.monitor import Monitor

_ALWAYS_DENSE = 120  # rows of the KKT matrix
_DENSE_SHARE = 0.15  # of its entries


def choose_stepper(iterate: Iterate, monitor: Monitor) -> Stepper:
    problem = iterate.problem
    path = monitor.options.linear_solver
    if path == "auto":
        path = _best_path(iterate)
    system = SparseKKT if path == "sparse" else DenseKKT
    return DirectStepper(problem, system(problem.n, problem.m), monitor)


def _best_path(iterate: Iterate) -> str:
    problem, point = iterate.problem, iterate.point
    size = problem.n + problem.m
    if size <= _ALWAYS_DENSE:
        return "dense"
    hessian, jacobian = point.hessian(iterate.y), point.jacobian
    if isinstance(hessian, Operator) or isinstance(jacobian, Operator):
        return "matrix_free"
    entries = _entries(hessian) + 2 * _entries(jacobian)
    entries += problem.cones.hessian_entries if problem.cones else 0
    return "dense" if entries > _DENSE_SHARE * size**2 else "sparse"


def _entries(matrix: Matrix) -> int:
    return matrix.values.size if isinstance(matrix, Sparse) else int(np.prod(matrix.shape))
