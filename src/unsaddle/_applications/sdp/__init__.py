"""Semidefinite programs, solved to certified global optimality."""

from unsaddle._applications.sdp.program import SemidefiniteProgram
from unsaddle._applications.sdp.solve import solve_sdp

__all__ = ["SemidefiniteProgram", "solve_sdp"]
