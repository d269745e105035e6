"""Weighted graphs as edge lists: the Gset format, DIMACS, and Matrix Market coordinates."""

from __future__ import annotations

import re
from typing import Any

import numpy as np
import scipy.sparse as sp

from unsaddle._formats.records import Records
from unsaddle._formats.text import FilePath, read_text

_DIMACS_COMMENT = re.compile(r"^[ \t]*c(?:[ \t].*)?$", re.MULTILINE)
_BANNER = re.compile(r"\s*%%MatrixMarket(.*)", re.IGNORECASE)
_MATRIX_KINDS = re.compile(r"matrix coordinate (real|integer|pattern) (symmetric|general)")


def read_graph(path: FilePath) -> Any:
    """The symmetric matrix of edge weights, as a CSR array. Loops are left out."""
    text = read_text(path)
    records = Records(_DIMACS_COMMENT.sub("", text), path)
    banner = _BANNER.match(text)
    kind = " ".join(banner[1].lower().split()) if banner else None
    if kind is not None and not _MATRIX_KINDS.fullmatch(kind):
        raise records.error(f"a Matrix Market file of the kind {kind!r} is not a graph", 1)
    nodes, count = _header(records, square=kind is not None)
    header_line = records.line

    places, numbers = [], []
    for words in records:
        fields = words[1:] if words[0] == "e" else words
        if len(fields) not in (2, 3):
            raise records.error(f"expected two nodes and a weight, but found {len(fields)} fields")
        ends = [records.index(word, "a node", 1, nodes) - 1 for word in fields[:2]]
        places.append((*ends, records.line))
        numbers.append(records.number(fields[2], "the weight") if len(fields) == 3 else 1.0)
    rows, columns, lines = np.array(places, dtype=np.intp).reshape(-1, 3).T
    weights = np.array(numbers)
    images = records.mirror_images(np.zeros_like(rows), rows, columns, weights, lines)

    # An edge may stand in both directions if the header counts it once. Counted twice, it could
    # be two parallel edges, unless the file says that it holds both triangles of a matrix.
    if count == rows.size and images.any() and not (kind or "").endswith("general"):
        image = np.argmax(images)
        original = np.argmax(rows + columns * nodes == columns[image] + rows[image] * nodes)
        raise records.repeat_error(lines[image], lines[original])
    if count not in (rows.size, rows.size - images.sum()):
        raise records.error(
            f"the header announces {count} edges, but {rows.size} follow, "
            f"up to line {records.line}",
            header_line,
        )
    kept = ~images & (rows != columns)
    half = sp.csr_array((weights[kept], (rows[kept], columns[kept])), shape=(nodes, nodes))
    return half + half.T


def _header(records: Records, *, square: bool) -> tuple[int, int]:
    words = records.next("its header, the numbers of nodes and edges")
    if words[0] == "p":
        words = words[-2:]
    if square and len(words) == 3:
        if words[0] != words[1]:
            raise records.error(f"the matrix must be square, not {words[0]} by {words[1]}")
        words = words[1:]
    if len(words) != 2:
        raise records.error(
            f"expected a header with the numbers of nodes and edges, but found {len(words)} fields"
        )
    nodes, edges = (
        records.size(records.integer(word, what), what)
        for word, what in zip(words, ("the number of nodes", "the number of edges"), strict=True)
    )
    return nodes, edges
