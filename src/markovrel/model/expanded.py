"""A model with its stages shown as states."""

from __future__ import annotations

from collections.abc import Container, Mapping
from dataclasses import replace
from typing import Any, cast

import numpy as np

from markovrel import _limits
from markovrel.distributions.base import Stages, spell
from markovrel.errors import ModelError, quoted
from markovrel.model.drawn import Drawn, State
from markovrel.model.expression import Expression
from markovrel.model.model import Model
from markovrel.model.parameters import Parameters, Term, tree_of
from markovrel.model.process import NO_LABEL, Edges, Process
from markovrel.model.shaping import shaping_parameters
from markovrel.model.skeleton import KINDS, Reward, Transition
from markovrel.model.stages import Expansion
from markovrel.model.symbolic import Timer, symbolic_process, symbolic_stages, timers


def expanded_model(model: Model, *, fit: int | None = None, keep_general: bool = False) -> Model:
    """The model with phase-type times as stage states, and its symbols kept.

    Other times are fitted with ``fit`` stages, kept as clocks, or refused. The result has only the
    parameters that it still obeys: not a distribution that became stages, nor its shape.
    """
    model._process()  # finds whatever is wrong
    parameters, drawn = model._parameters, model._drawn()
    process = symbolic_process(drawn.skeleton(), parameters)
    stages: dict[int, Stages] = {}
    frozen = shaping_parameters(model)
    for number, timer in enumerate(timers(process)):
        if timer.distribution._has_stages(_limits.STAGES):
            stages[number], names = symbolic_stages(timer, parameters)
            frozen += names
        elif fit is not None:
            from markovrel.distributions.fitting import fit_phase_type

            stages[number] = fit_phase_type(timer.distribution, fit)._stages()
            frozen += tree_of(timer.time).names()
        elif not keep_general:
            raise ModelError(
                f"{timer.name} has the time {quoted(timer.distribution)}, which no "
                f"{_limits.STAGES:,} stages give exactly; ask for a number of stages to be fitted "
                "to it (fit)"
            )

    expansion = Expansion(process, stages)
    staged = expansion.process()
    result = Drawn(_states(expansion, staged, drawn))
    names = list(result.states)
    _add(result, names, staged, staged.rates, "rate", {})
    taken = set(drawn.clocks)
    for timer in timers(staged):
        clock = timer.title
        if clock is None and len(timer.edges.source) > 1:  # it now runs across stage states
            clock = " to ".join(staged.name(end[0]) for end in timer.edges[:2])
            taken.add(clock := _unused(clock, taken))
        _add(
            result, names, staged, timer.edges, "probability", {"time": timer.time, "clock": clock}
        )
    result.initial = {
        names[i]: _term(staged.initial[i]) for i in np.flatnonzero(staged.initial != 0)
    }

    expanded = Model(name=model.name)
    expanded._by_hand = result
    for name, reward in model._listed_rewards().items():
        expanded._rewards[name] = _spread(reward, result)
    _keep_parameters(expanded, parameters, frozen)
    return expanded


def _unused(name: str, *taken: Container[str]) -> str:
    while any(name in names for names in taken):
        name += "'"
    return name


def _states(expansion: Expansion, staged: Process, drawn: Drawn) -> dict[str, State]:
    """The stage states, named like "one [crew 2]"."""
    states: dict[str, State] = {}
    for number in range(staged.size):
        parent = staged.name(number)
        running = expansion.stages_in(number)
        parts = [f"{cast(Timer, clock).title or 'stage'} {stage + 1}" for clock, stage in running]
        name = _unused(f"{parent} [{', '.join(parts)}]", states, drawn.states) if parts else parent
        if parts or parent not in drawn.states:
            states[name] = State(KINDS[staged.kinds[number]], stage_of=parent)
        else:
            states[name] = drawn.states[parent]
    return states


def _add(
    result: Drawn, names: list[str], staged: Process, edges: Edges, key: str, keys: dict[str, Any]
) -> None:
    for source, target, weight, label in zip(*edges, strict=True):
        timing = {**keys, "label": None if label == NO_LABEL else staged.labels[label]}
        if key == "rate" or weight != 1:
            timing[key] = _term(weight)
        result.add(Transition(source=names[source], target=names[target], **timing))


def _term(weight: Expression | float) -> Term:
    return str(weight) if isinstance(weight, Expression) else float(weight)


def _spread(reward: Reward, result: Drawn) -> Reward:
    """The reward, with each stage earning what its state does."""
    amounts = reward.states
    assert isinstance(amounts, Mapping)
    parents = {name: state.stage_of or name for name, state in result.states.items()}
    states = {name: amounts[parent] for name, parent in parents.items() if parent in amounts}
    labels = {transition.label for transition in result.transitions}  # none of rate zero
    events = {label: amount for label, amount in reward.events.items() if label in labels}
    return Reward(states if states or events else {next(iter(parents)): 0}, events)


def _keep_parameters(expanded: Model, parameters: Parameters, frozen: list[str]) -> None:
    """Give the expanded model its parameters, putting in the values of the frozen ones."""
    fixed = parameters.behind(frozen) & parameters.constants.keys()
    values = {name: parameters.constants[name] for name in fixed}
    trees = {name: tree_of(spell(x) if isinstance(x, list) else x) for name, x in values.items()}

    def put_in(term: Any) -> Any:
        if not isinstance(term, str) or fixed.isdisjoint(tree_of(term).names()):
            return term
        return str(tree_of(term).substitute(trees))

    def each(terms: Mapping[str, Any]) -> dict[str, Any]:
        return {key: put_in(term) for key, term in terms.items()}

    drawn = expanded._by_hand
    edges, drawn.transitions, drawn.clocks = drawn.transitions, [], {}
    for edge in edges:
        terms = {"rate": edge.rate, "time": edge.time, "probability": edge.probability}
        drawn.add(replace(edge, **each(terms)))
    drawn.initial = each(drawn.start())
    mentioned: list[Term | None] = [*drawn.initial.values()]
    mentioned += [x for edge in drawn.transitions for x in (edge.rate, edge.time, edge.probability)]
    for name, reward in expanded._rewards.items():
        assert isinstance(reward.states, Mapping)
        states, events = each(reward.states), each(reward.events)
        expanded._rewards[name] = Reward(states, events)
        mentioned += [*states.values(), *events.values()]
    names = {name for term in set(mentioned) if term is not None for name in tree_of(term).names()}
    used = parameters.behind(names) - fixed
    expanded._parameters = Parameters(each({k: x for k, x in parameters.items() if k in used}))
