"""A model with its stages shown as states."""

from __future__ import annotations

from collections.abc import Container, Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from markovrel.core.model import CoreModel
from markovrel.definitions.base import KINDS
from markovrel.definitions.graph import State, StateGraph, Transition
from markovrel.definitions.rewards import Reward
from markovrel.distributions.base import Stages, has_stages, spell, stages_of
from markovrel.distributions.fitting import fit_phase_type
from markovrel.errors import ModelError, quoted
from markovrel.expressions.parameters import Parameters, Term, tree_of
from markovrel.expressions.tree import Expression
from markovrel.statespace.building import SpaceBuilder
from markovrel.statespace.compiler import compile_process
from markovrel.statespace.process import NO_LABEL, Edges, Process
from markovrel.statespace.space import StateSpace
from markovrel.statespace.stages import Expansion
from markovrel.statespace.symbolic import symbolic_stages
from markovrel.support import limits


def expanded_model(
    model: CoreModel, *, fit: int | None = None, keep_general: bool = False
) -> CoreModel:
    """The model with phase-type times as stage states, and its symbols kept.

    Other times are fitted with ``fit`` stages, kept as clocks, or refused. The result has only the
    parameters that it still obeys: not a distribution that became stages, nor its shape.
    """
    _ = model.process  # finds whatever is wrong
    model = model.flattened()
    parameters, graph = model.parameters, model.graph
    process = compile_process(StateSpace.of_graph(graph), parameters, symbolic=True)
    stages: dict[int, Stages] = {}
    frozen = model.structural_parameters()
    for number, clock in enumerate(process.clocks):
        if has_stages(clock.distribution, limits.STAGES):
            stages[number], names = symbolic_stages(clock, parameters)
            frozen += names
        elif fit is not None:
            stages[number] = stages_of(fit_phase_type(clock.distribution, fit))
            frozen += tree_of(clock.time).names()
        elif not keep_general:
            raise ModelError(
                f"{clock.name} has the time {quoted(clock.distribution)}, which no "
                f"{limits.STAGES:,} stages give exactly; ask for a number of stages to be fitted "
                "to it (fit)"
            )

    expansion = Expansion(process, stages)
    staged = expansion.process()
    result = StateGraph()
    for name, state in _states(expansion, staged, graph).items():
        result.put_state(name, state)
    names = list(result.states)
    _add(result, names, staged, staged.rates, "rate", {})
    taken = set(graph.clocks)
    for clock in staged.clocks:
        title = clock.title
        if title is None and len(clock.edges.source) > 1:  # it now runs across stage states
            title = " to ".join(staged.name(end[0]) for end in clock.edges[:2])
            taken.add(title := _unused(title, taken))
        keys: dict[str, Any] = {"time": clock.time, "clock": title}
        speeds = np.broadcast_to(
            staged.speeds_of(clock, clock.edges.source), clock.edges.source.shape
        )
        for speed in dict.fromkeys(speeds.tolist()):
            keys["speed"] = None if speed == 1 else _term(speed)
            _add(result, names, staged, clock.edges.take(speeds == speed), "probability", keys)
    for event in staged.dated:
        assert event.timing is not None
        keys = {key: getattr(event.timing, key) for key in ("every", "at", "clock")}
        _add(result, names, staged, event.edges, "probability", keys)
    result.initial = {
        names[i]: _term(staged.initial[i]) for i in np.flatnonzero(staged.initial != 0)
    }

    rewards = {name: _spread(reward, result) for name, reward in model.listed_rewards.items()}
    return _with_values_put_in(model, result, rewards, frozen)


def _unused(name: str, *taken: Container[str]) -> str:
    while any(name in names for names in taken):
        name += "'"
    return name


def _states(expansion: Expansion, staged: Process, graph: StateGraph) -> dict[str, State]:
    """The stage states, named like "one [crew 2]"."""
    states: dict[str, State] = {}
    for number in range(staged.size):
        parent = staged.name(number)
        running = expansion.stages_in(number)
        parts = [f"{clock.title or 'stage'} {stage + 1}" for clock, stage in running]
        name = _unused(f"{parent} [{', '.join(parts)}]", states, graph.states) if parts else parent
        if parts or parent not in graph.states:
            states[name] = State(KINDS[staged.kinds[number]], stage_of=parent)
        else:
            states[name] = graph.states[parent]
    return states


def _add(
    result: StateGraph,
    names: list[str],
    staged: Process,
    edges: Edges,
    key: str,
    keys: dict[str, Any],
) -> None:
    for source, target, weight, label in zip(*edges, strict=True):
        timing = {**keys, "label": None if label == NO_LABEL else staged.labels[label]}
        if key == "rate" or weight != 1:
            timing[key] = _term(weight)
        result.put_transition(Transition(source=names[source], target=names[target], **timing))


def _term(weight: Expression | float) -> Term:
    return str(weight) if isinstance(weight, Expression) else float(weight)


def _spread(reward: Reward, result: StateGraph) -> Reward:
    """The reward, with each stage earning what its state does."""
    amounts = reward.states
    assert isinstance(amounts, Mapping)
    parents = {name: state.stage_of or name for name, state in result.states.items()}
    states = {name: amounts[parent] for name, parent in parents.items() if parent in amounts}
    labels = {transition.label for transition in result.transitions}  # none of rate zero
    events = {label: amount for label, amount in reward.events.items() if label in labels}
    return Reward(states if states or events else {next(iter(parents)): 0}, events)


def _with_values_put_in(
    model: CoreModel, graph: StateGraph, rewards: dict[str, Reward], frozen: list[str]
) -> CoreModel:
    """The expanded model, with numbers for the frozen parameters and the others that it uses."""
    parameters = model.parameters
    fixed = parameters.behind(frozen) & parameters.constants.keys()
    values = {name: parameters.constants[name] for name in fixed}
    trees = {name: tree_of(spell(x) if isinstance(x, list) else x) for name, x in values.items()}

    def put_in(term: Any) -> Any:
        if not isinstance(term, str) or fixed.isdisjoint(tree_of(term).names()):
            return term
        return str(tree_of(term).substitute(trees))

    def each(terms: Mapping[str, Any]) -> dict[str, Any]:
        return {key: put_in(term) for key, term in terms.items()}

    graph = graph.with_transitions([replace(x, **each(x.terms())) for x in graph.transitions])
    graph.initial = each(graph.start())
    for name, reward in rewards.items():
        assert isinstance(reward.states, Mapping)
        rewards[name] = Reward(each(reward.states), each(reward.events))
    mentioned = {*graph.initial.values(), *(x for r in rewards.values() for x in r.terms())}
    mentioned.update(term for edge in graph.transitions for term in edge.terms().values())
    used = parameters.behind(name for term in mentioned for name in tree_of(term).names()) - fixed
    kept = Parameters(
        each({name: term for name, term in parameters.items() if name in used}),
        parameters.time_unit,
    )
    return CoreModel(SpaceBuilder(graph), kept, model.name, rewards)
