"""What `solve` and `certify` need of a problem, wherever it came from."""

from __future__ import annotations

from collections.abc import Sequence

from unsaddle._model.model import Model


class Formulation:
    """A model, and how its flat vectors map to what the user gave.

    With `maximize` the model minimizes -f, and results report f.
    """

    def __init__(
        self, model: Model, shape: tuple[int, ...], blocks: Sequence[int], *, maximize: bool = False
    ) -> None:
        self._model, self._shape, self._blocks, self._maximize = model, shape, blocks, maximize
