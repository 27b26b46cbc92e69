"""The ``scheduled`` method: a CTMC between set times, and a matrix at each of them."""

from markovrel.solvers.scheduled.method import Scheduled

__all__ = ["Scheduled"]
