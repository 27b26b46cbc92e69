"""The ``stages`` method: general clocks give way to fitted phase types, refined as needed."""

from markovrel.solvers.phase_type.method import PhaseTypeFit

__all__ = ["PhaseTypeFit"]
