"""AMPL's .nl format, which AMPL, Pyomo and JuMP write."""

from unsaddle._formats.nl.reader import load_nl, read_nl

__all__ = ["load_nl", "read_nl"]
