"""AMPL's .nl format, which AMPL, Pyomo and JuMP write."""

from __future__ import annotations

import os
from pathlib import Path

import numpy as np

from unsaddle._api.problem_base import Formulation
from unsaddle._extras import require
from unsaddle._formats.nl.cursors import BinaryCursor, Cursor, TextCursor
from unsaddle._formats.nl.header import split_header
from unsaddle._formats.nl.segments import Segments


def read_nl(path: str | os.PathLike[str]) -> Formulation:
    path = Path(path)
    content = path.read_bytes()
    header, body = split_header(content, str(path))
    cursor: Cursor
    if header.binary:
        offset = len(content) - len(body)
        cursor = BinaryCursor(body, str(path), offset, big_endian=header.big_endian)
    else:
        cursor = TextCursor(body, str(path))
    file = Segments(header, cursor)
    require("casadi", "nl", "Reading a .nl file")
    from unsaddle._derivatives.casadi.model import TapeModel

    model = TapeModel(file.tape, file.x0, *file.bounds, *file.ranges)
    if file.duals is not None:
        model.initial_multipliers = file.duals if file.maximize else -file.duals
    return Formulation(model, (model.n,), [model.m], maximize=file.maximize)
