"""The ``simulation`` method: independent runs of any model, with 95% intervals.

It works on the clocks as they were given and shares no numerics with the other methods, so that
it can check them.
"""

from markovrel.solvers.simulation.method import Simulation

__all__ = ["Simulation"]
