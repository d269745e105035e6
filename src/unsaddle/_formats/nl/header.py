"""The ten lines that start every .nl file."""

from __future__ import annotations

import re
from dataclasses import dataclass

LINES = 10

# How many numbers each line after the first must have. Later versions of the format added more.
_REQUIRED = (3, 2, 2, 2, 2, 2, 2, 2, 3)
_FIRST_LINE = re.compile(rb"[gb][\d\s.eE+-]*(#.*)?", re.DOTALL)


@dataclass(frozen=True)
class Header:
    binary: bool
    big_endian: bool
    options: tuple[str, ...]  # the rest of the first line, which a .sol file echoes
    variables: int
    constraints: int
    objectives: int
    jacobian_entries: int
    gradient_entries: int
    defined_variables: int


def split_header(content: bytes, source: str) -> tuple[Header, bytes]:
    """The header, and what follows it. Refuses all that is no continuous problem."""

    def refusal(line: int, reason: str) -> ValueError:
        return ValueError(f"{source}, line {line}: {reason}")

    lines = content.split(b"\n", LINES)
    if not content.strip():
        raise refusal(1, "the file is empty")
    if not _FIRST_LINE.fullmatch(lines[0]):
        raise refusal(
            1,
            "this is not an AMPL .nl file, which starts with 'g' (text) or 'b' (binary) and some "
            f"numbers; it starts with {lines[0][:20].decode(errors='replace')!r}",
        )
    if len(lines) <= LINES:
        raise refusal(len(lines), "the file ends inside its header; it is truncated")
    rows = []
    for number, (line, required) in enumerate(zip(lines[1:], _REQUIRED, strict=False), start=2):
        words = line.partition(b"#")[0].split()
        if len(words) < required or not all(w.isdigit() and len(w) < 100 for w in words):
            raise refusal(number, f"this line of the header needs {required} or more whole numbers")
        rows.append([int(word) for word in words] + [0] * 6)
    sizes, nonlinear, _, _, functions, discrete, entries, _, defined = rows

    for number, count, what, advice in (
        (2, sizes[5], "logical constraints", "State them as algebraic constraints."),
        (3, nonlinear[2] + nonlinear[3], "complementarity constraints", "State them as products."),
        (6, functions[1], "imported functions", "Write them out with built-in operators."),
        (7, sum(discrete), "integer or binary variables", "Relax them, or use a MINLP solver."),
    ):
        if count:
            raise refusal(number, f"{what} are not supported, and the model has {count}. {advice}")

    # Each of these takes at least a byte, so no allocation can outgrow the file.
    body = lines[LINES]
    for number, count, what in (
        (2, sizes[0], "variables"),
        (2, sizes[1], "constraints"),
        (2, sizes[2], "objectives"),
        (8, entries[0], "Jacobian entries"),
        (8, entries[1], "gradient entries"),
        (10, sum(defined), "defined variables"),
    ):
        if count > len(body):
            raise refusal(
                number,
                f"the header promises {count} {what}, more than the {len(body)} bytes after it "
                "can hold; the file is truncated or damaged",
            )
    if not sizes[0]:
        raise refusal(2, "the model has no variables")
    header = Header(
        binary=content.startswith(b"b"),
        big_endian=functions[2] == 2,
        options=tuple(lines[0][1:].partition(b"#")[0].decode().split()),
        variables=sizes[0],
        constraints=sizes[1],
        objectives=sizes[2],
        jacobian_entries=entries[0],
        gradient_entries=entries[1],
        defined_variables=sum(defined),
    )
    return header, body
