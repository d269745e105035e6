"""The diagonal that stands for the Hessian in the matrix-free path's metric."""

from __future__ import annotations

import numpy as np

from unsaddle._linalg.matrix import Matrix, Vector

_FIRST_PROBES = 4
_MEMORY = 0.85  # the weight of the older probes
_LEAST_SHARE = 1e-8  # of the mean


class HessianSizes:
    """A running estimate of the diagonal h for which W / sqrt(h h') has rows of about unit norm.

    It takes one product with a random vector an iteration, after Bradley and Murray's matrix-free
    equilibration. Its noise also breaks any symmetry of the start, which CG alone would keep all
    the way to a saddle.
    """

    def __init__(self, hessian: Matrix, rng: np.random.Generator) -> None:
        self._rng = rng
        self._sizes: Vector = np.ones(hessian.shape[0])
        self._sizes = np.mean([self._probe(hessian) for _ in range(_FIRST_PROBES)], axis=0)

    def positive(self) -> Vector:
        mean = float(self._sizes.sum()) / self._sizes.size
        return np.maximum(self._sizes, _LEAST_SHARE * (mean or 1.0))

    def _probe(self, hessian: Matrix) -> Vector:
        # Entries of equal size would cancel exactly in many Hessians.
        draws, roots = self._rng.uniform(-0.25, 0.25, self._sizes.size), np.sqrt(self.positive())
        return roots * np.abs(hessian @ ((draws + np.copysign(1.0, draws)) / roots))

    def update(self, hessian: Matrix) -> None:
        new = self._probe(hessian)
        # When all of W shrinks, as it does far from a solution, the older probes must follow.
        before, now = np.sqrt(self._sizes).sum(), np.sqrt(new).sum()
        kept = _MEMORY * min(1.0, 2 * (now / before) ** 2) if before else 0.0
        self._sizes = kept * self._sizes + (1 - _MEMORY) * new
