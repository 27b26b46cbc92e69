"""Moved to ``graphs``."""

from markovrel.numerics.graphs import is_breadth_first

__all__ = ["is_breadth_first"]
