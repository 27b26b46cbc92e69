"""Moved to ``gth``."""

from markovrel.numerics.gth import fundamental, occupation, stationary

__all__ = ["fundamental", "occupation", "stationary"]
