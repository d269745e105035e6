"""From a .nl file, and the names beside it, to a problem."""

from __future__ import annotations

import warnings
from collections.abc import Callable
from pathlib import Path

import numpy as np

import unsaddle._api.solve  # noqa: F401  (so that a timed solve does not pay for the import)
from unsaddle._api.problem import Problem
from unsaddle._extras import require
from unsaddle._formats.nl.cursors import BinaryCursor, Cursor, TextCursor
from unsaddle._formats.nl.header import LINES, Header, parse_header
from unsaddle._formats.nl.segments import Segments
from unsaddle._formats.text import FilePath, FormatError, decode, read_bytes, read_text
from unsaddle._linalg.matrix import Vector


def read_nl(path: FilePath) -> Problem:
    """Read an AMPL .nl file, text or binary, and build its exact derivatives.

    The problem has one block of constraints, in the file's order, and the file's first objective.
    If that is maximized, `Result.fun` is its true value, and multipliers refer to minimizing -f.
    Names come from the .row and .col files beside it, if any. Needs the extra `nl`.

    Raises ValueError, with the position, for a file that is damaged or that has integer
    variables, imported functions, or complementarity or logical constraints.
    """
    return load_nl(path)[0]


def load_nl(path: FilePath) -> tuple[Problem, Header]:
    """The problem, and the header that an answer to it must echo."""
    path = Path(path)
    file = Segments(*_open(path))
    header = file.header
    require("casadi", "nl", "Reading a .nl file")
    from unsaddle._derivatives.casadi.model import TapeModel

    model = TapeModel(file.tape, file.x0, *file.bounds, *file.ranges)
    stub = path.with_name(path.name.removesuffix(".gz").removesuffix(".nl"))
    model.variable_names = _names(Path(f"{stub}.col"), model.n, header.defined_variables)
    model.row_names = _names(Path(f"{stub}.row"), model.m, header.objectives)
    _require_ordered(path, model.lower, model.upper, model.variable_name)
    _require_ordered(path, model.row_lower, model.row_upper, model.row_name)
    if file.duals is not None:  # shadow prices, which are -y when minimizing
        model.initial_multipliers = file.duals if file.maximize else -file.duals
    return Problem._from_model(model, (model.n,), [model.m], maximize=file.maximize), header


def _open(path: Path) -> tuple[Header, Cursor]:
    content = read_bytes(path)
    if content.startswith(b"b"):
        *head, body = content.split(b"\n", LINES)
        lines = [line.decode("latin-1") for line in head or [body]]
        header = parse_header(lines, len(body), path)
        start = len(content) - len(body)
        return header, BinaryCursor(content, start, path, big_endian=header.big_endian)
    text = decode(content, path)
    cursor = TextCursor(text, path)
    return parse_header(text.split("\n", LINES)[:LINES], len(text), path), cursor


def _names(path: Path, count: int, spare: int) -> list[str] | None:
    """The first `count` lines of a file that may go on with `spare` more."""
    if not path.is_file():
        return None
    try:
        names = [line.strip() for line in read_text(path).split("\n") if line.strip()]
        if count <= len(names) <= count + spare:
            return names[:count]
        cause = f"it has {len(names)} names where the model needs {count}"
    except (OSError, FormatError) as error:
        cause = str(error)
    warnings.warn(f"ignoring {path}: {cause}", stacklevel=4)
    return None


def _require_ordered(path: Path, lower: Vector, upper: Vector, name: Callable[[int], str]) -> None:
    if (lower > upper).any():
        i = int(np.argmax(lower > upper))
        cause = f"the lower bound of {name(i)}, {lower[i]}, is above its upper bound, {upper[i]}"
        raise FormatError(path, None, cause)
