"""Rows in the chunks of Dask arrays. Dask schedules the work, and repeats what a worker loses."""

from __future__ import annotations

import sys
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from unsaddle._derivatives.sampled.sources import Batch, Rows
from unsaddle._extras import require

# Partial sums are added on the workers this many at a time, and always in the same order.
_FAN_IN = 32


class _Sample(NamedTuple):
    """All that travels of a sample. Each chunk draws its share of the rows for itself."""

    seed: int
    size: int


class DaskRows(Rows):
    parts = 2  # each costs a round trip to the scheduler

    def __init__(self, data: Any) -> None:
        self._dask = require("dask", "dask", "FiniteSum.from_dask")
        array = require("dask.array", "dask", "FiniteSum.from_dask")
        self._several = isinstance(data, tuple | list)
        arrays = list(data) if self._several else [data]
        if not arrays or not all(isinstance(one, array.Array) and one.ndim for one in arrays):
            raise TypeError(
                "data must be a Dask array with a row for each term, or a tuple of such arrays, "
                f"not {type(data).__name__}. dask.array.from_array makes one of a NumPy array"
            )
        if any(np.isnan(one.shape).any() for one in arrays):
            raise ValueError("the chunks of data have unknown sizes: call compute_chunk_sizes()")
        sizes = [one.shape[0] for one in arrays]
        if len(set(sizes)) > 1:
            raise ValueError(f"the arrays of data must have equally many rows, not {sizes}")
        super().__init__(sizes[0])
        self._lengths = arrays[0].chunks[0]
        self._arrays = [one.rechunk((self._lengths, *one.shape[1:])) for one in arrays]
        self._placed: tuple[str | None, list[tuple[Any, ...]], Any] | None = None
        self._whole = Batch((None,), self.size)

    def _part(self, rng: np.random.Generator, size: int) -> _Sample:
        return _Sample(int(rng.integers(2**63)), size)

    def _chunks(self) -> list[tuple[Any, ...]]:
        """Under a client the arrays are persisted once, or every evaluation would load them."""
        client = _client_id()
        if self._placed is None or self._placed[0] != client:
            arrays = self._dask.persist(*self._arrays) if client else self._arrays
            chunks = zip(*(one.to_delayed().ravel() for one in arrays), strict=True)
            self._placed = client, list(chunks), arrays  # which keep the workers' copies alive
        return self._placed[1]

    def mean(self, function: Callable[..., Any]) -> Callable[..., Any]:
        delayed = self._dask.delayed

        def distributed(*arguments: Any) -> Any:
            *vectors, sample = arguments
            term = delayed(_Term(function, vectors, sample, self.size, self._several), name=None)
            terms = [
                term(number, *chunk)
                for number, chunk in enumerate(self._chunks())
                if self._lengths[number]
            ]
            while len(terms) > 1:
                groups = range(0, len(terms), _FAN_IN)
                terms = [delayed(_total)(*terms[k : k + _FAN_IN]) for k in groups]
            return terms[0].compute()

        return distributed


class _Term:
    """One chunk's share of the mean. This runs on the workers."""

    def __init__(
        self,
        function: Callable[..., Any],
        vectors: list[Any],
        sample: _Sample | None,
        total: int,
        several: bool,
    ) -> None:
        self._function, self._vectors, self._sample = function, vectors, sample
        self._total, self._several = total, several

    def __call__(self, number: int, *arrays: Any) -> Any:
        length = arrays[0].shape[0]
        if self._sample is not None:
            count = -(-self._sample.size * length // self._total)
            rng = np.random.default_rng((self._sample.seed, number))
            rows = np.sort(rng.integers(length, size=count))
            arrays = tuple(one[rows] for one in arrays)
        vectors = (vector.copy() for vector in self._vectors)
        mean = self._function(*vectors, arrays if self._several else arrays[0])
        return np.asarray(mean) * (length / self._total)


def _total(*terms: Any) -> Any:
    if len({np.shape(term) for term in terms}) > 1:
        raise ValueError("the function must return a mean, of the same shape for every chunk")
    return sum(terms)


def _client_id() -> str | None:
    distributed = sys.modules.get("distributed")
    try:
        return distributed.Client.current().id if distributed else None
    except ValueError:
        return None
