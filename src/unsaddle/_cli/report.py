"""A result, for a person and for a program."""

from __future__ import annotations

import dataclasses
import json
import math
from collections.abc import Mapping
from numbers import Real
from typing import Any

import numpy as np

from unsaddle._api.result import Result

# Raised when a field is removed or changes its meaning, but not when one is added.
FORMAT_VERSION = 1


def as_json(result: Result, fields: Mapping[str, Any], seconds: float) -> str:
    report = {
        "format_version": FORMAT_VERSION,
        "status": result.status.name,
        "seconds": seconds,
        **{
            key: result[key] for key in ("success", "fun", "message", "nit", "nfev", "njev", "nhev")
        },
        "certificate": dataclasses.asdict(result.certificate),
        **fields,
    }
    return json.dumps(_plain(report), allow_nan=False)


def _plain(value: Any) -> Any:
    """JSON has no NaN and no infinity, so they become null."""
    if isinstance(value, np.ndarray | np.generic):
        value = value.tolist()
    if isinstance(value, float):
        return value if math.isfinite(value) else None
    if isinstance(value, Mapping):
        return {key: _plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_plain(item) for item in value]
    return value


def as_text(result: Result, fields: Mapping[str, Any], seconds: float) -> str:
    """The result's own summary, and the fields that are single numbers."""
    figures = {name: value for name, value in fields.items() if isinstance(value, Real)}
    lines = [f"{name:>11}: {value:.10g}" for name, value in figures.items()]
    return "\n".join([str(result), *lines, f"{'seconds':>11}: {seconds:.3f}"])
