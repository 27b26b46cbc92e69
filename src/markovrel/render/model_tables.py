"""A model in tables: its parameters, states, transitions, rewards and methods."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from typing import Any

from markovrel.core.model import CoreModel
from markovrel.definitions.timing import TIMING_KEYS
from markovrel.distributions.base import Distribution, spell
from markovrel.errors import SolverError
from markovrel.render.tables import Table
from markovrel.solvers.measures import find_measure
from markovrel.solvers.solver import Solver
from markovrel.studies.inputs import names_in_use

_LONGEST = 100  # characters of a definition; a list of data would fill the screen


def parameters_in_force(model: CoreModel) -> list[str]:
    """Those that anything in the model depends on. Every one of a generated model counts."""
    used = names_in_use(model, model.rewards, until_failure=False)
    return [name for name in model.parameters if name in used]


def parameter_table(model: CoreModel, names: Iterable[str]) -> Table:
    rows = []
    for name in names:
        term = model.parameters[name]
        value = model.parameters.constants.get(name, term)  # one that uses t has no value
        text = _term_text(value)
        derived = isinstance(term, str) and model.parameters.trees[name].names()
        rows.append([name, text, _term_text(term) if derived and value is not term else None])
    return Table(["name", "value", "defined as"], rows, "Parameters").without_empty("defined as")


def _term_text(term: Any) -> str:
    if isinstance(term, list):
        term = spell(term)
    text = str(term) if isinstance(term, str | Distribution) else f"{term:.12g}"
    return text if len(text) <= _LONGEST else f"{text[: _LONGEST - 3]}..."


def state_table(model: CoreModel) -> Table:
    graph = model.graph
    start = {state: _term_text(share) for state, share in graph.start().items()}
    rows = [[name, x.kind, start.get(name), x.label] for name, x in graph.states.items()]
    return Table(["state", "kind", "initial", "label"], rows, "States").without_empty("label")


def transition_table(model: CoreModel) -> Table:
    rows = []
    for edge in model.graph.transitions:
        keys = {key: _term_text(term) for key, term in edge.keys().items()}
        rows.append([edge.source, edge.target, *map(keys.get, TIMING_KEYS)])
    return Table(["from", "to", *TIMING_KEYS], rows, "Transitions").without_empty(*TIMING_KEYS)


def reward_table(model: CoreModel) -> Table:
    rows = []
    for name, reward in model.rewards.items():
        states = reward.states if isinstance(reward.states, Mapping) else {"*": reward.states}
        for per, amounts in (("unit time in", states), ("firing of", reward.events)):
            rows += [[name, _term_text(x), f"{per} {key}"] for key, x in amounts.items()]
    return Table(["reward", "amount", "per"], rows, "Rewards")


def method_table(solver: Solver) -> Table:
    """The method that the model gets, and why no earlier one applies.

    Measures of the time to failure ignore what follows a failure, so they may get another.
    """
    whole, first_failure = (_verdicts(solver, x) for x in ("availability", "reliability"))
    groups = {"availability": whole, "time to failure": first_failure}
    if whole[0][:2] == first_failure[0][:2]:
        groups = {"all measures": whole}
    rows = [[scope, *verdict] for scope, verdicts in groups.items() for verdict in verdicts]
    return Table(["for", "method", "status", "why"], rows, "Method")


def _verdicts(solver: Solver, measure: str) -> list[tuple[str, str, str]]:
    choice = solver.candidates(find_measure(measure, solver.model))
    chosen = next(iter(choice), None)
    refusals = dict(choice.refusals)
    if chosen is not None and chosen.form == "process":
        try:
            _ = choice.problem.process  # a method may put off finding that the graph is too large
        except SolverError as refusal:
            refusals[chosen.name], chosen = str(refusal), None
    alike: dict[str, list[str]] = {}
    for name, why in refusals.items():
        if name not in ("blocks", "groups") or solver.model.is_generated:  # they need no graph
            alike.setdefault(why, []).append(name)
    verdicts = [(", ".join(names), "ruled out", why) for why, names in alike.items()]
    if chosen is None:
        return verdicts
    status = "chosen" if chosen.exact else "chosen (approximate)"
    return [(chosen.name, status, chosen.reason), *verdicts]


def size_of(solver: Solver) -> tuple[int, int] | None:
    """The numbers of states and transitions, unless finding them is needless or impossible."""
    model = solver.model
    if not solver.lists_states:
        return None
    try:
        space = model.state_space
    except SolverError:
        return None
    return len(space.kinds), space.transition_count
