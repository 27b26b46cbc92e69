"""The engine's one entry point."""

from __future__ import annotations

import numpy as np

from markovrel.numerics.jit import by_reference, package_kernel
from markovrel.solvers.simulation.engine import layout as at
from markovrel.solvers.simulation.engine.clocks import note_age
from markovrel.solvers.simulation.engine.layout import Machine
from markovrel.solvers.simulation.engine.nodes import evaluate
from markovrel.solvers.simulation.engine.sampling import GOLDEN, mix
from markovrel.solvers.simulation.engine.splitting import follow_with_retrials
from markovrel.solvers.simulation.engine.trials import ANY, NEXT, advance, copy


@package_kernel
def run_batch(machine: Machine) -> int:
    """Make the runs in ``run_numbers``, or stop at the first fault, and give the work done."""
    m = by_reference(machine)
    job, run, status, work = m.job[0], m.run[0], m.status[0], 0
    for i in range(len(m.nodes)):  # operands come before their users
        m.nodes[i].value = evaluate(m.nodes[i], m.nodes, m.operands, m.numbers, m.scratch)
    copy(m.memory, m.frames[0])
    for row in range(len(m.run_numbers)):
        status.events = status.work = 0
        copy(m.frames[0], m.memory)
        run.key = mix(mix(job.seed + np.uint64(m.run_numbers[row]) * GOLDEN))
        if job.splitting:
            follow_with_retrials(m, row)
        else:
            advance(m, row, np.int64(NEXT), np.int64(ANY))
        work += status.events + status.work
        if status.code != at.FINE:
            break
        if job.mode == at.WINDOW and m.nodes[job.stop].value == 0:
            for number in range(job.clocks):
                if m.clocks[number].running and m.clocks[number].speed > 0:
                    note_age(status, m.clocks[number], job.horizon)
        result = m.results[row]
        result.end, result.events = run.now, status.events
        result.ties, result.signature = run.ties, run.signature
    return work
