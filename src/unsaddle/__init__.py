"""Smooth nonconvex constrained optimization that does not stop at saddle points."""

import importlib as _importlib
import typing as _typing

from unsaddle._version import __version__

# Names load on first use, so that `unsaddle -v` answers before NumPy is imported.
_HOMES = {
    "Certificate": "_certificate.verdict",
    "Cone": "_model.cones",
    "Expectation": "_derivatives.sampled",
    "ExponentialCone": "_model.cones",
    "FiniteSum": "_derivatives.sampled",
    "Options": "_methods.options",
    "PSDCone": "_model.cones",
    "Problem": "_api.problem",
    "Result": "_api.result",
    "SecondOrderCone": "_model.cones",
    "SemidefiniteProgram": "_applications.sdp",
    "Status": "_methods.monitor",
    "certify": "_api.solve",
    "check_derivatives": "_api.check_derivatives",
    "maxcut": "_applications.maxcut",
    "minimize": "_api.minimize",
    "read_nl": "_formats.nl",
    "read_sdpa": "_formats.sdpa",
    "scipy_method": "_api.scipy_method",
    "solve": "_api.solve",
    "solve_sdp": "_applications.sdp",
}


def __getattr__(name: str) -> _typing.Any:
    if name == "methods":
        return _importlib.import_module("unsaddle.methods")
    if name not in _HOMES:
        raise AttributeError(f"module 'unsaddle' has no attribute {name!r}")
    value = globals()[name] = getattr(_importlib.import_module(f"unsaddle.{_HOMES[name]}"), name)
    return value
