"""Yang 1995: redundant systems with human error, a common cause and general repair."""

from collections.abc import Callable

import markovrel as mr
from markovrel_plugins.yang_1995 import printed_redundant, printed_standby, systems

SOURCE = (
    "Nianfu Yang, Reliability and Availability Analysis of Human-Machine Systems, "
    "PhD thesis, University of Ottawa (1995)"
)


@mr.hookimpl
def markovrel_configurations() -> list[mr.Configuration]:
    offered: list[tuple[str, Callable[..., mr.Model], list[mr.PrintedTable]]] = [
        ("standby", systems.standby, printed_standby.CHAPTER_2),
        ("k-out-of-n", systems.k_out_of_n, printed_redundant.CHAPTERS_3_AND_4),
        ("majority-voting", systems.majority_voting, []),
        ("parallel-human-error", systems.parallel_human_error, printed_redundant.APPENDIX_B),
    ]
    return [
        mr.Configuration(name, builder, SOURCE, printed, check=systems.check_rates)
        for name, builder, printed in offered
    ]
