"""The ``groups`` method: independent groups, each solved alone and joined by a decision diagram."""

from markovrel.solvers.groups.method import Groups

__all__ = ["Groups"]
