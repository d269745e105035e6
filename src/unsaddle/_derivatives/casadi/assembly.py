"""The chain rule through layers of sums, as a graph of a few large CasADi operations.

Jacobians are kept transposed, since CasADi stores by columns.
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import casadi as ca
import numpy as np

from unsaddle._derivatives.casadi.separation import Family, Layer, Shape
from unsaddle._derivatives.casadi.templates import Template
from unsaddle._linalg.matrix import Indices, Vector


def _sparsity(rows: Indices, columns: Indices, shape: tuple[int, int]) -> tuple[Any, Indices]:
    """The pattern of these positions, and the place of each among its nonzeros."""
    keys, places = np.unique(columns * shape[0] + rows, return_inverse=True)
    starts = np.searchsorted(keys, np.arange(shape[1] + 1) * shape[0])
    return ca.Sparsity(*shape, starts.tolist(), (keys % max(shape[0], 1)).tolist()), places


def _matrix(rows: Indices, columns: Indices, values: Vector, shape: tuple[int, int]) -> Any:
    sparsity, places = _sparsity(rows, columns, shape)
    return ca.DM(sparsity, np.bincount(places, values, sparsity.nnz()).astype(float).tolist())


def _add_terms(base: Vector, places: Indices, picks: Indices, weights: Vector, terms: Any) -> Any:
    """`base`, with weights[k] * terms[picks[k]] added to entry places[k] for every k."""
    total = ca.MX(ca.DM(base.tolist()))
    if not places.size:
        return total
    return ca.mac(_matrix(places, picks, weights, (base.size, terms.numel())), terms, total)


def _gather(vector: Any, indices: Indices) -> Any:
    """A matrix with one column for each row of `indices`."""
    if not indices.size:
        return ca.MX(*indices.shape[::-1])
    return ca.reshape(vector.nz[indices.ravel().tolist()], *indices.shape[::-1])


def _joined(arrays: Sequence[Any], dtype: type = np.intp) -> Any:
    return np.concatenate([np.empty(0, dtype), *(array.ravel() for array in arrays)])


def _column(pieces: Sequence[Any]) -> Any:
    return ca.vertcat(ca.MX(0, 1), *pieces)


class _Batch:
    """A family of elements, applied to the inputs of its layer."""

    def __init__(self, family: Family, template: Template, inputs: Any, places: Indices) -> None:
        self.family, self.template, self.places = family, template, places
        self._arguments = (_gather(inputs, places), ca.DM(family.constants.T))

    def apply(self, function: Any, *more: Any) -> Any:
        """The function's results for each element in turn, as one column."""
        if not function.numel_out(0):
            return ca.MX(0, 1)
        return ca.vec(function.map(self.family.owners.size)(*self._arguments, *more))


class _Stage:
    """The values of a layer, and its Jacobian with respect to the stages that it reads."""

    def __init__(self, first: int, values: Any, jacobian: Any) -> None:
        self.first, self.values, self.jacobian = first, values, jacobian
        self.size: int = values.numel()
        self.sources: list[_Stage] = []
        self.batches: list[_Batch] = []
        self.local_jacobian: Any = None


class Assembly:
    """The functions of the last layer, and their derivatives, as expressions of `x`."""

    def __init__(self, n: int, layers: Sequence[Layer]) -> None:
        self.x = ca.MX.sym("x", n)
        self._templates: dict[Shape, Template] = {}
        self._firsts = np.array([0, *(layer.first for layer in layers)])
        self._stages = [_Stage(0, self.x, ca.MX(ca.DM.eye(n)))]
        for layer in layers:
            self._stages.append(self._stage(layer))
        self.values, self.transposed_jacobian = self._stages[-1].values, self._stages[-1].jacobian

    def _template(self, family: Family) -> Template:
        if family.shape not in self._templates:
            self._templates[family.shape] = Template(family.shape, family.inputs.shape[1])
        return self._templates[family.shape]

    def _stage(self, layer: Layer) -> _Stage:
        sums, read, coefficients = layer.linear
        sums = sums - layer.first
        mentioned = _joined([np.zeros(1, np.intp), read, *(f.inputs for f in layer.families)])
        chosen = np.unique(np.searchsorted(self._firsts, mentioned, side="right") - 1)
        sources = [self._stages[k] for k in chosen]
        numbers = _joined([source.first + np.arange(source.size) for source in sources])
        inputs, read = _column([source.values for source in sources]), numbers.searchsorted(read)
        batches = [
            _Batch(family, self._template(family), inputs, numbers.searchsorted(family.inputs))
            for family in layer.families
        ]

        owners = [family.owners - layer.first for family in layer.families]
        weights = [family.weights for family in layer.families]
        values = _add_terms(
            layer.offsets,
            _joined([sums, *owners]),
            _joined([read, numbers.size + np.arange(sum(part.size for part in owners))]),
            _joined([coefficients, *weights], float),
            _column([inputs, *(batch.apply(batch.template.value) for batch in batches)]),
        )

        slopes = _column([batch.apply(batch.template.gradient) for batch in batches])
        rows = [batch.places[:, batch.template.gradient_inputs] for batch in batches]
        widths = [part.shape[1] for part in rows]
        sparsity, places = _sparsity(
            _joined([read, *rows]),
            _joined([sums, *map(np.repeat, owners, widths)]),
            (numbers.size, layer.size),
        )
        entries = _add_terms(
            np.bincount(places[: sums.size], coefficients, sparsity.nnz()).astype(float),
            places[sums.size :],
            np.arange(slopes.numel()),
            _joined(list(map(np.repeat, weights, widths)), float),
            slopes,
        )
        local = ca.sparsity_cast(entries, sparsity)
        stage = _Stage(layer.first, values, _chain(sources, local))
        stage.sources, stage.batches, stage.local_jacobian = sources, batches, local
        return stage

    def hessian(self, multipliers: Any) -> Any:
        """The Hessian of multipliers . values, both triangles."""
        adjoints = {self._stages[-1]: multipliers}
        curvatures: list[Any] = []
        rows, columns, weights = [], [], []
        for stage in reversed(self._stages[1:]):
            adjoint = ca.densify(adjoints[stage])
            for batch in stage.batches:
                family, template = batch.family, batch.template
                owners = _gather(adjoint, family.owners[:, None] - stage.first)
                curvatures.append(batch.apply(template.hessian, owners))
                rows.append(family.inputs[:, template.hessian_rows])
                columns.append(family.inputs[:, template.hessian_columns])
                weights.append(np.repeat(family.weights, template.hessian_rows.size))
            if len(stage.sources) > 1:
                cuts = np.cumsum([0, *(source.size for source in stage.sources)]).tolist()
                shares = ca.vertsplit(ca.mtimes(stage.local_jacobian, adjoint), cuts)
                for source, share in zip(stage.sources[1:], shares[1:], strict=True):
                    adjoints[source] = adjoints.get(source, 0) + share

        # First with respect to the variables and the inner sums, as if they were independent.
        row, column, size = _joined(rows), _joined(columns), self._stages[-1].first
        mirrored = np.flatnonzero(row != column)
        picks = _joined([np.arange(row.size), mirrored])
        sparsity, places = _sparsity(
            _joined([row, column[mirrored]]), _joined([column, row[mirrored]]), (size, size)
        )
        scales = _joined(weights, float)[picks]
        entries = _add_terms(np.zeros(sparsity.nnz()), places, picks, scales, _column(curvatures))
        inner = self._stages[:-1]
        return _chain(inner, _chain(inner, ca.sparsity_cast(entries, sparsity)).T)


def _chain(sources: Sequence[_Stage], matrix: Any) -> Any:
    """Turn rows that stand for the values of `sources` into rows for the variables."""
    if len(sources) == 1:
        return matrix
    return ca.mtimes(ca.horzcat(*(source.jacobian for source in sources)), matrix)
