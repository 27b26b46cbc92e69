"""Fixed times that run out together: harmless if the opposite order has the same outcome."""

from __future__ import annotations

from bisect import bisect_left
from dataclasses import replace

import numpy as np

from markovrel.errors import ModelError, quoted
from markovrel.numerics.arrays import Array
from markovrel.solvers.simulation.assembly import Experiment, assemble
from markovrel.solvers.simulation.engine import layout as at


def refuse_ties(experiment: Experiment, numbers: Array) -> None:
    """Make these runs with their ties in both orders, and raise an error if any differs.

    Each clock has its own random numbers, so events that commute give the very same run.
    """
    program, times = experiment.program, np.array([experiment.horizon])
    plain = replace(experiment, times=times, mode=at.AMOUNTS, columns=0, importance=None)
    assembled = assemble(replace(plain, windows=None, truncate=True)).with_job(signing=True)

    def differ(runs: Array, ties: int = 0) -> Array:
        one, other = (
            assembled.with_job(reverse=reverse, tie_limit=ties).run(runs)[0].results["signature"]
            for reverse in (False, True)
        )
        return np.asarray(one != other)

    if not len(run := numbers[differ(numbers)][:1]):
        return
    count = int(assembled.run(run)[0].results["ties"][0])
    first = 1 + bisect_left(range(1, count), True, key=lambda ties: bool(differ(run, ties)[0]))
    machine, _ = assembled.with_job(tie_limit=-first).run(run)
    due = machine.tree["due"][len(machine.tree) // 2 :]
    tied = np.flatnonzero(due <= due.min() * (1 + at.INSTANT))
    names = " and ".join(program.timers[number].name for number in (tied[0], tied[-1]))
    raise ModelError(
        f"in state {quoted(program.state_name(machine))} there is a tie: {names} run out at the "
        "same instant, and the outcome depends on which is first; make one of the times a little "
        "longer, or split one clock with probabilities"
    )
