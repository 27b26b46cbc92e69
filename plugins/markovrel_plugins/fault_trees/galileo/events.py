"""Galileo's basic events as units."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

from markovrel_plugins.fault_trees.galileo.syntax import TreeEvent
from markovrel_plugins.fault_trees.tree import caution, mistake, shown, some

_FORMS = ({"lambda"}, {"lambda", "phases"}, {"rate", "shape"}, {"mean", "stddev"}, {"prob"})
_NEUTRAL = {"cov": 1, "res": 0, "repl": 1, "repair": 0, "phases": 1}  # these values change nothing
_UNSUPPORTED = {
    "cov": "a coverage",
    "res": "a restoration factor",
    "repl": "a replication",
    "interval": "an inspection interval",
}


def number(text: str) -> float | None:
    try:
        return float(text)
    except ValueError:
        return None


def unit_of(
    name: str, event: TreeEvent, waits: bool, named: Callable[[str], str]
) -> dict[str, Any]:
    """``waits`` says whether it is ever a dormant spare, and ``named`` makes a key a parameter."""
    values = {x: text for x, text in event.values.items() if number(text) != _NEUTRAL.get(x, "")}
    for key in values.keys() & _UNSUPPORTED.keys():
        raise mistake(
            event.line, f"{shown(name)} has {_UNSUPPORTED[key]} ({key}), which is not supported"
        )
    form = values.keys() - {"dorm", "repair"}
    if form not in _FORMS:
        raise mistake(
            event.line,
            f"{shown(name)} has {some(sorted(form)) or 'no law'}; a basic event has lambda (and "
            "phases), or rate and shape, or mean and stddev, or prob",
        )
    unit: dict[str, Any] = {}
    if "prob" in form:
        unit["probability"] = named("prob")
    elif "phases" in form:
        unit["life"] = f"erlang({named('phases')}, rate={named('lambda')})"
    elif "lambda" in form:
        unit["life"] = f"exponential(rate={named('lambda')})"
    elif "shape" in form:
        caution(event.line, f"tools differ on a Weibull's rate; that of {shown(name)} is 1/scale")
        unit["life"] = f"weibull(shape={named('shape')}, scale=1/{named('rate')})"
    else:
        caution(
            event.line,
            f"tools differ on a lognormal's mean and stddev; those of {shown(name)} are taken to "
            "be of the logarithm",
        )
        unit["life"] = f"lognormal(mu={named('mean')}, sigma={named('stddev')})"
    if waits and "life" in unit and number(event.values.setdefault("dorm", "1")) != 0:
        unit["dormancy"] = named("dorm")
    if "repair" in values:
        unit["repair"] = f"exponential(rate={named('repair')})"
    return unit
