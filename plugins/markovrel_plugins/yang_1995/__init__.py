"""Yang 1995: redundant systems with human error, a common cause and general repair."""

import markovrel as mr
from markovrel_plugins.yang_1995 import printed_redundant, printed_standby, systems

SOURCE = (
    "Nianfu Yang, Reliability and Availability Analysis of Human-Machine Systems, "
    "PhD thesis, University of Ottawa (1995)"
)


@mr.hookimpl
def markovrel_configurations() -> list[mr.Configuration]:
    return [
        mr.Configuration("standby", systems.standby, SOURCE, printed_standby.CHAPTER_2),
        mr.Configuration(
            "k-out-of-n", systems.k_out_of_n, SOURCE, printed_redundant.CHAPTERS_3_AND_4
        ),
        mr.Configuration("majority-voting", systems.majority_voting, SOURCE),
        mr.Configuration(
            "parallel-human-error",
            systems.parallel_human_error,
            SOURCE,
            printed_redundant.APPENDIX_B,
        ),
    ]
