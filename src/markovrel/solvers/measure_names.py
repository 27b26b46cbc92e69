"""What to tell a user who asks for a measure by a name that it has elsewhere."""

from __future__ import annotations

import re
from collections.abc import Collection

from markovrel.errors import ModelError, quoted, unknown

# Each is the very same quantity.
_SYNONYMS = {
    "mdt": "mean_down_time",
    "mut": "mean_up_time",
    "mttff": "mttf",
    "mtsf": "mttf",
    "rocof": "failure_frequency",
    "variance": "ttf_variance",
    "median": "ttf_quantile:0.5",
    "medianlife": "ttf_quantile:0.5",
    "survival": "reliability",
}
_OVER_A_SPAN = "with the span as the time"
# These depend on a time, or mean different things to different people.
_EXPLANATIONS = {
    "pfh": f"the PFH is 'mean_failure_frequency', {_OVER_A_SPAN}",
    "pfdavg": f"the PFDavg is 'mean_unavailability', {_OVER_A_SPAN}",
    "pfd": f"the PFDavg is 'mean_unavailability', {_OVER_A_SPAN}; at one instant, 'unavailability'",
    "downtime": "the expected downtime in a span is its length times 'mean_unavailability'",
    "uptime": "the expected up time in a span is its length times 'mean_availability'",
    "durability": "the chance that nothing is lost by a time is 'reliability'",
    "mttr": "the mean length of an outage of the whole system is 'mean_down_time'",
    "failurerate": "the rate of the first failure is 'hazard', and that of all the failures of a "
    "repaired system is 'failure_frequency'",
}


def split_measure(name: str) -> tuple[str, str]:
    """The parts before and after the colon. "reward:" means the reward that a file left unnamed."""
    head, colon, tail = name.partition(":")
    is_unnamed = colon and not tail and head in ("reward", "reward_rate")
    return head, "reward" if is_unnamed else tail


def unknown_measure(name: str, measures: Collection[str], rewards: Collection[str]) -> ModelError:
    """The error for a name that is no measure. It never points to a different quantity."""
    word = re.sub(r"[-_ ]", "", name.casefold())
    life = re.fullmatch(r"[bl]([1-9][0-9]?)(?:life)?", word)
    if name in rewards:
        advice = f"its amount is {f'reward:{name}'!r}, and per unit time {f'reward_rate:{name}'!r}"
    elif meant := f"ttf_quantile:{int(life[1]) / 100:g}" if life else _SYNONYMS.get(word):
        advice = f"did you mean {meant!r}?"
    elif word in _EXPLANATIONS:
        advice = _EXPLANATIONS[word]
    else:
        readings = [f"{x}:{key}" for key in rewards for x in ("reward", "reward_rate")]
        return unknown("measure", name, [*measures, *readings])
    return ModelError(f"unknown measure {quoted(name)}; {advice}")
