"""AMPL's .sol format: a solver's answer to a .nl file (Gay, "Hooking Your Solver to AMPL")."""

from __future__ import annotations

import os
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from unsaddle._api.result import Result
from unsaddle._formats.nl.header import Header
from unsaddle._linalg.matrix import Vector
from unsaddle._methods.monitor import Status

# AMPL's solve_result_num. The hundreds mean solved, infeasible, unbounded, limit and failure.
RESULT_CODES = {
    Status.SOLVED: 0,
    Status.INFEASIBLE: 200,
    Status.UNBOUNDED: 300,
    Status.ITERATION_LIMIT: 400,
    Status.TIME_LIMIT: 401,
    Status.STOPPED: 402,
    Status.STALLED: 500,
    Status.EVALUATION_ERROR: 501,
}
_REAL_SUFFIX_OF_VARIABLES = 4


def write_sol(path: Path, header: Header, result: Result, message: str, *, maximize: bool) -> None:
    """Write the answer in one step: a reader sees the whole file or none of it."""
    text = "".join(f"{line}\n" for line in _lines(header, result, message, maximize))
    partial = path.with_name(f".{path.name}.{os.getpid()}.tmp")
    try:
        partial.write_bytes(text.encode("ascii", errors="backslashreplace"))
        partial.replace(path)
    finally:
        partial.unlink(missing_ok=True)


def _lines(header: Header, result: Result, message: str, maximize: bool) -> Iterator[object]:
    # A shadow price is the objective's rate of change with a bound: -y when minimizing.
    sign = 1.0 if maximize else -1.0
    duals = sign * np.concatenate([np.empty(0), *result.multipliers]) + 0.0
    if not np.isfinite(duals).all():
        duals = duals[:0]

    yield from (line for line in message.splitlines() if line.strip())  # a blank line ends it
    yield from ("", "Options")
    yield len(header.options) + (0 if header.bound_tolerance is None else 2)
    yield from header.options
    yield from (header.constraints, duals.size, header.variables, header.variables)
    if header.bound_tolerance is not None:
        yield header.bound_tolerance
    yield from duals.tolist()
    yield from result.x.tolist()
    yield f"objno 0 {RESULT_CODES[result.status]}"
    # Ipopt's names and signs, so that a model which reads them needs no change.
    bound = result.bound_multipliers
    yield from _suffix("ipopt_zL_out", sign * np.minimum(bound, 0))
    yield from _suffix("ipopt_zU_out", sign * np.maximum(bound, 0))


def _suffix(name: str, values: Vector) -> Iterator[object]:
    # Zeros are written too: in Pyomo, looking up an entry that was left out raises KeyError.
    if np.isfinite(values).all():
        yield f"suffix {_REAL_SUFFIX_OF_VARIABLES} {values.size} {len(name) + 1} 0 0"
        yield name
        yield from (f"{index} {value}" for index, value in enumerate((values + 0.0).tolist()))
