"""General clocks by Markov renewal theory: supplementary variables on any graph."""

from markovrel.solvers.regenerative.method import Regenerative

__all__ = ["Regenerative"]
