"""The hazard of unrepaired units at times when the system's reliability underflows."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from markovrel.definitions.structure.bdd import BDD, FAILS, WORKS
from markovrel.distributions.tails import log_survival_and_hazard
from markovrel.numerics.arrays import EPS, Array
from markovrel.numerics.bounded import Bounded
from markovrel.solvers.blocks.curves import Curves


def far_hazard(diagram: BDD, units: Sequence[Curves], times: Array) -> Bounded:
    """The decision diagram, evaluated in logarithms.

    A node that works with R = pH + qL, by a unit of hazard h, has the hazard

        (pH/R) (h (1 − L/H) + h_H) + (qL/R) h_L.
    """
    logs, hazards = np.zeros((2, len(units) + len(diagram.modules), len(times)))
    with np.errstate(all="ignore"):
        for row, unit in enumerate(units):
            logs[row] = np.log(unit.chances(np.zeros(1))[0].value)
            for life in unit.lives:
                logs[row], hazards[row] = np.add(
                    log_survival_and_hazard(life, times), (logs[row], hazards[row])
                )
        for module in diagram.modules:
            nodes = module.diagram
            log, hazard = np.zeros((2, len(nodes.high), len(times)))
            log[FAILS], log[WORKS] = -np.inf, 0.0
            for level, layer in nodes.layers:
                own, high, low = module.rows[level], nodes.high[layer], nodes.low[layer]
                works, fails = (
                    logs[own] + log[high],
                    np.log(-np.expm1(np.minimum(logs[own], 0.0))) + log[low],
                )
                log[layer] = np.logaddexp(works, fails)
                decisive = -np.expm1(log[low] - log[high])
                terms = [(works, hazards[own] * decisive + hazard[high]), (fails, hazard[low])]
                hazard[layer] = sum(
                    np.where(x == -np.inf, 0.0, np.exp(x - log[layer]) * h) for x, h in terms
                )
            logs[module.row], hazards[module.row] = log[module.root], hazard[module.root]
        value = np.where(np.isfinite(logs[-1]), hazards[-1], np.nan)
        # Two paths can be nearly as likely, and then the rounding of their logarithms counts.
        return Bounded.within(value, 1e-13 + 4 * EPS * np.abs(logs[-1]) * (len(units) > 1))
