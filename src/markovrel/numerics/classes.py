"""Moved to ``graphs``."""

from markovrel.numerics.graphs import adjacency, closed_classes, reachable

__all__ = ["adjacency", "closed_classes", "reachable"]
