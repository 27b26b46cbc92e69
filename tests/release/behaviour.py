"""What a model is and what it answers, as plain data."""

import hashlib
import json
from collections.abc import Mapping

import numpy as np
from release.models import MODELS

import markovrel as mr

EDGE_KEYS = ("rate", "time", "clock", "probability", "delay", "label")
TIME = 150.0


def plain(data):
    return json.loads(json.dumps(data))


def listings(model):
    """The states and the edges in their order, a line for each, and what else the graph holds."""
    graph = model.graph
    number = {state: i for i, state in enumerate(model.states)}
    edges = []
    for source, target, keys in graph.edges(data=True):
        attributes = ", ".join(f"{key}={keys[key]!r}" for key in EDGE_KEYS if key in keys)
        edges.append(f"{number[source]}>{number[target]} {attributes}")
    return {
        "states": [f"{kind}: {state}" for state, kind in model.states.items()],
        "nodes": [f"{x}: {keys['kind']}, {keys['label']}" for x, keys in graph.nodes(data=True)],
        "edges": edges,
        "initial": [json.dumps(graph.graph["initial"], ensure_ascii=False)],
    }


def abridged(lines, room):
    """The lines, or their digest if they take more than ``room`` characters."""
    text = "\n".join(lines)
    if len(text) <= room:
        return lines
    return f"{len(lines)} lines, sha256 {hashlib.sha256(text.encode()).hexdigest()[:16]}"


def answer(solution, question):
    """The value and the error of "measure" or "measure@t". A mapping gives lists in its order."""
    measure, _, t = question.partition("@")
    estimate = solution.estimate(measure, float(t) if t else None)
    value, error = estimate.value, estimate.error
    if isinstance(value, Mapping):
        return [float(x) for x in value.values()], [float(error[key]) for key in value]
    return float(value), float(error)


def _sweep(name, measure, over, t=None):
    columns = mr.sweep(MODELS[name](), measure, over, t)
    return {measure: (columns[measure], columns[f"{measure}_error"])}


def _sensitivity(name, measure, t=None):
    effects = mr.sensitivity(MODELS[name](), measure, t, parameters=["lam", "mu"])
    figures = {key: (x.derivative, x.error) for key, x in effects.items()}
    for key, x in effects.items():
        figures[f"{key} elasticity"] = (x.elasticity, abs(x.elasticity * x.error / x.derivative))
    return figures


def _importance(name, t):
    """Importance states no error, so it is held to nine digits."""
    figures = {}
    for unit, x in mr.importance(MODELS[name](), t).items():
        values = np.array([x.birnbaum, x.criticality, x.unavailability])
        figures[unit] = (values, 1e-9 * values)
    return figures


def _cut_sets(name, max_order=None):
    return {"cut sets": [" ".join(sorted(x)) for x in mr.cut_sets(MODELS[name](), max_order)]}


def _closed_form(name, measure, **keys):
    """A formula's symbols, and its value at a point that is not the model's own."""
    formula = mr.closed_form(MODELS[name](), measure, **keys)
    point = {"lam": 0.003, "mu": 0.2, "beta": 0.3, "q": 0.07, "fee": 11, "t": 40, "s": 0.01}
    point |= {"n": 3, "E_crew": 7}
    value = float(formula.evalf(30, subs={x: point[x.name] for x in formula.free_symbols}))
    symbols = sorted(x.name for x in formula.free_symbols)
    return {"symbols": symbols, "value": (value, 1e-12 * abs(value))}


# In what a study gives, a tuple is a value with its error, and anything else is exact.
STUDIES = {
    "sweep of a graph": lambda: _sweep(
        "graph: pair, Erlang repair", "mttf", {"lam": [1e-5, 1e-2], "mu": [0.1, 1]}
    ),
    "sweep of a reward in time": lambda: _sweep(
        "graph: pair, exponential repair", "reward:profit", {"fee": [0, 900]}, [10, 100]
    ),
    "sweep of a bound in rules": lambda: _sweep(
        "rules: a rate that vanishes", "unavailability", {"n": [2, 3, 5], "lam": [1e-3, 0.1]}
    ),
    "sweep of crews": lambda: _sweep(
        "units: Erlang repairs, two crews", "unavailability", {"n": [2, 3, 4]}
    ),
    "sweep of a common cause from zero": lambda: _sweep(
        "units: events by mode and by cause", "mttf", {"beta": [0, 0.1, 1]}
    ),
    "sweep of a switch from 0 to 1": lambda: _sweep("units: seed 4", "mttf", {"q": [0, 0.5, 1]}),
    "sensitivity of a graph": lambda: _sensitivity("graph: delays", "unreliability", 100),
    "sensitivity of rules": lambda: _sensitivity("rules: a rate that vanishes", "reward_rate:flow"),
    "sensitivity of units": lambda: _sensitivity("units: twelve alike", "mttf"),
    "importance in the long run": lambda: _importance("units: independent", None),
    "importance in time": lambda: _importance("units: independent", 5),
    "importance in a static bridge": lambda: _importance("units: static bridge", 0),
    "cut sets of a bridge": lambda: _cut_sets("units: static bridge"),
    "cut sets up to an order": lambda: _cut_sets("units: static bridge", 2),
    "cut sets with a shared spare": lambda: _cut_sets("units: a spare in two places"),
    "formula of a graph": lambda: _closed_form("graph: delays", "mttf"),
    "formula in t": lambda: _closed_form("graph: pair, exponential repair", "reliability", of="t"),
    "formula in s": lambda: _closed_form("graph: pair, Erlang repair", "availability", of="s"),
    "formula with a fixed time": lambda: _closed_form("graph: pair, fixed repair", "availability"),
    "formula for any repair": lambda: _closed_form("graph: rework", "availability", general=True),
    "formula of rules": lambda: _closed_form("rules: a rate that vanishes", "reward_rate:flow"),
    "formula of units": lambda: _closed_form("units: events by mode and by cause", "mttf"),
    "formula in chosen symbols": lambda: _closed_form(
        "units: twelve alike", "mttf", symbols=["lam"]
    ),
}
