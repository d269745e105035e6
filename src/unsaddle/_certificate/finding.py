"""What a curvature test is asked, and what it answers.

A test sees a Hessian whose rows have about unit size, and a Jacobian with rows of unit norm.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from typing import Literal

from unsaddle._linalg.matrix import Vector


@dataclass(frozen=True)
class Effort:
    """How to test: the linear algebra, the seed, and a check that raises when time is up."""

    linear_solver: str = "auto"
    seed: int | None = 0
    check: Callable[[], None] | None = None


@dataclass(frozen=True)
class Finding:
    """The least curvature on the Jacobian's null space.

    `established` says that none lies below the tolerance. A `direction` may come with it even so:
    one of slightly negative curvature, which a method may want to follow.
    """

    established: bool
    value: float
    value_is: Literal["estimate", "lower_bound"]
    method: str
    direction: Vector | None = None
    failure_probability: float = 0.0
