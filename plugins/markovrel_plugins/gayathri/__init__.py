"""Gayathri: unrepaired networks with critical and non-critical human error."""

import markovrel as mr
from markovrel_plugins.gayathri.networks import bridge, parallel_series
from markovrel_plugins.gayathri.printed import PRINTED
from markovrel_plugins.gayathri.units import check_chances

SOURCE = (
    "M. Gayathri, Evaluation of Reliability by Using Block Diagram Approach "
    "(Parallel-Series System)"
)


@mr.hookimpl
def markovrel_configurations() -> list[mr.Configuration]:
    return [
        mr.Configuration("parallel-series", parallel_series, SOURCE, PRINTED, check=check_chances),
        mr.Configuration("bridge", bridge, SOURCE, check=check_chances),
    ]
