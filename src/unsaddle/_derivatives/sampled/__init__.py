"""Objectives that are means over data: finite sums, in memory or on Dask, and expectations."""

from unsaddle._derivatives.sampled.objectives import Expectation, FiniteSum

__all__ = ["Expectation", "FiniteSum"]
