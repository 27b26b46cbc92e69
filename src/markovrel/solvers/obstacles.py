"""What keeps a process from being a Markov chain, in words that name the cause."""

from __future__ import annotations

from collections.abc import Mapping

import numpy as np

from markovrel.distributions.base import Stages
from markovrel.errors import ModelError, listed, quoted
from markovrel.solvers.method import NotApplicable
from markovrel.statespace.process import Clock, Process
from markovrel.statespace.stages import exact_stages, expand


def refuse_set_times(process: Process) -> None:
    if process.dated:
        raise NotApplicable(f"{process.dated[0].name} happens at set times")


def refuse_time_dependence(process: Process) -> None:
    """Set times, and rates that use t, which make a process time-inhomogeneous."""
    refuse_set_times(process)
    if process.varying:
        raise NotApplicable(f"the rate of {process.varying[0].name} changes with t")


def refuse_general_clocks(process: Process) -> None:
    staged = exact_stages(process)
    general = [clock for number, clock in enumerate(process.clocks) if number not in staged]
    if general:
        more = f", and {len(general) - 3} more" if len(general) > 3 else ""
        clocks = "; ".join(describe(process, clock) for clock in general[:3])
        raise NotApplicable(f"not every time is made of exponential stages: {clocks}{more}")


def describe(process: Process, clock: Clock) -> str:
    states = listed((process.name(i) for i in np.unique(clock.edges.source)), most=4)
    return f"{clock.name} is {quoted(clock.distribution)} in {states}"


def with_exact_stages(process: Process) -> Process:
    """The reachable process with every phase-type clock expanded."""
    return with_stages(process, exact_stages(process)) if process.clocks else process


def with_stages(process: Process, stages: Mapping[int, Stages]) -> Process:
    """The reachable process with some clocks, given by position, expanded."""
    try:
        return expand(process, stages).pruned()
    except ModelError as error:  # too many states
        raise NotApplicable(str(error)) from None
