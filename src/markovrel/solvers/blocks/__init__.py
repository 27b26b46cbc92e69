"""The ``blocks`` method: independent units, joined by a decision diagram, with no state space."""

from markovrel.solvers.blocks.method import Blocks

__all__ = ["Blocks"]
