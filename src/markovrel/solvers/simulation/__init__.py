"""The ``simulation`` method: independent runs of any model, with 95% intervals.

A model is compiled to a ``Program``, which is data: ``compiler`` does that for an event system and
``listed`` for a process. ``assembly`` adds the question, ``engine`` runs it, and ``replications``
spreads the runs. ``transient``, ``steady_state`` and ``absorption`` turn them into readings, and
``estimator`` turns to splitting where failures are rare.

It works on the clocks as they were given and shares no numerics with the other methods, so that
it can check them.
"""

from markovrel.solvers.simulation.indicators import simulate_indicators
from markovrel.solvers.simulation.method import Simulation
from markovrel.solvers.simulation.trial import TrialRuns

__all__ = ["Simulation", "TrialRuns", "simulate_indicators"]
