"""From a chain with labels to a model with up and down states."""

from __future__ import annotations

import re
from collections import Counter
from collections.abc import Sequence
from functools import partial
from typing import Any

import numpy as np

from markovrel.core.model import CoreModel
from markovrel.definitions.base import DOWN, PLANNED, Definition
from markovrel.definitions.graph import State, StateGraph
from markovrel.definitions.rewards import Reward
from markovrel.definitions.timing import SUM_TOLERANCE, Timing
from markovrel.errors import ModelError, listed, located, quoted, unknown
from markovrel.expressions.evaluation import evaluate_number
from markovrel.expressions.parameters import Parameters, Term, as_term
from markovrel.expressions.parser import parse
from markovrel.formats.explicit.chain import PROBABILITY_ROUNDING, ExplicitChain
from markovrel.formats.options import LoadOptions
from markovrel.numerics.arrays import Array
from markovrel.statespace.process import NO_LABEL, Edges
from markovrel.statespace.space import LazyNames, ListedChain, StateSpace, TransitionGroup

_LARGEST_GRAPH = 20_000  # with more states and transitions than this, a chain stays in arrays

# A condition may also be written as in PRISM.
_OUR_SIGNS = {"&": " and ", "|": " or ", "!": " not ", "=": "==", '"': ""}
_PRISM_SIGNS = re.compile(r'[&|"]|!(?!=)|(?<![<>=!])=(?!=)')


def _numerals(size: int) -> Sequence[str]:
    return LazyNames(size, partial(map, str))


def model_of(chain: ExplicitChain, options: LoadOptions) -> CoreModel:
    options.merged_parameters({}, ())  # refuses any, as the file has none
    names = chain.names or _numerals(chain.size)
    if chain.names and len(set(names)) < len(names):
        raise ModelError(f"two states are named {quoted(Counter(names).most_common(1)[0][0])}")
    step = _step(chain, options)
    edges = chain.edges.present() if step is None else _stochastic(chain)
    # Model checkers give an absorbing state a loop. With no action, that means nothing; nor does
    # any loop in continuous time.
    is_idle = (edges.source == edges.target) & (edges.label == NO_LABEL)
    edges = edges.take(~(is_idle if step is None else is_idle & (edges.weight == 1)))
    is_small = chain.size + len(edges.source) <= _LARGEST_GRAPH
    groups, variables = _transition_groups(edges, chain, step)
    space = StateSpace(names, _kinds(chain, options), _initial(chain, options), groups, variables)
    definition: Definition = ListedChain(space)
    if is_small:
        graph, position = space.to_graph(), {name: i for i, name in enumerate(names)}
        for name, valuation in zip(names, () if chain.names else chain.valuations, strict=False):
            graph.put_state(name, State(graph.states[name].kind, valuation or None))
        definition = graph.with_transitions(
            sorted(graph.transitions, key=lambda x: (position[x.source], position[x.target]))
        )
    rewards, parameters = {}, Parameters({}, options.time_unit)
    per = 1.0 if step is None else float(parameters.number(step, "step"))
    if not 0 < per < np.inf:
        raise ModelError(f"step must be a positive time, not {quoted(step)}")
    for name, amounts in chain.rewards.items():
        if not np.isfinite(amounts).all():
            raise ModelError(f"the reward {quoted(name)} is not finite")
        states = np.flatnonzero(amounts)
        earning = zip(states.tolist(), (amounts[states] / per).tolist(), strict=True)
        rewards[name] = Reward({names[i]: amount for i, amount in earning}, {})
    model = CoreModel.of(definition, parameters).relabelled(rewards=rewards)
    _ = model.process  # finds what is wrong with the whole
    return model


def _step(chain: ExplicitChain, options: LoadOptions) -> Term | None:
    if not chain.is_discrete:
        if options.step is not None:
            raise ModelError("a CTMC has no steps; leave out --step (step=)")
        return None
    return as_term(next(x for x in (options.step, chain.step, 1) if x is not None), "step")


def _stochastic(chain: ExplicitChain) -> Edges:
    """The edges of a discrete-time chain, with the rounding of its probabilities made good."""
    edges = chain.edges.present()
    sums = np.bincount(edges.source, edges.weight, chain.size)
    for state in np.flatnonzero((np.abs(sums - 1) > PROBABILITY_ROUNDING) & (sums > 0))[:1]:
        raise ModelError(f"the probabilities of state {state} sum to {sums[state]:.10g}, not to 1")
    is_loop = edges.source == edges.target
    staying = np.bincount(edges.source, edges.weight * is_loop, chain.size)
    # The probability of staying takes it up if it can, so that a small one of leaving is kept.
    is_off, can_stay = np.abs(sums - 1) > SUM_TOLERANCE / 10, staying > np.abs(sums - 1)
    with np.errstate(all="ignore"):
        of_loops, of_all = 1 + (1 - sums) / staying, 1 / sums
    factor = np.where(
        can_stay[edges.source], np.where(is_loop, of_loops[edges.source], 1), of_all[edges.source]
    )
    return edges._replace(weight=edges.weight * np.where(is_off[edges.source], factor, 1))


def _transition_groups(
    edges: Edges, chain: ExplicitChain, step: Term | None
) -> tuple[list[TransitionGroup], dict[str, Array]]:
    """The edges grouped by rate and action, and the variables that the groups need.

    A group costs as much as a thousand edges. Where the rates are too many, the k-th
    edges of all states form one, whose rate is a variable of the state.
    """
    groups = []
    variables: dict[str, Array] = {}

    def add(members: Edges, rate: Term) -> None:
        label = None if members.label[0] == NO_LABEL else chain.actions[members.label[0]]
        place = f"the transition from state {members.source[0]} to {members.target[0]}"
        keys: dict[str, Any] = (
            {"rate": rate} if step is None else {"every": step, "probability": rate}
        )
        groups.append(TransitionGroup(Timing(**keys, label=label), *members[:2], place))

    if len(np.unique(edges.weight)) > _LARGEST_GRAPH:
        edges = edges.take(np.argsort(edges.source, kind="stable"))
        rank = np.arange(len(edges.source)) - np.searchsorted(edges.source, edges.source)
        rest = []
        for members in _grouped(edges, rank):
            if 50 * len(members.source) < chain.size:  # too few to be worth a variable
                rest.append(members)
                continue
            rates = variables[name := f"rate_{len(variables)}"] = np.zeros(chain.size)
            rates[members.source] = members.weight
            add(members, name)
        edges = Edges.join(rest)
    for members in _grouped(edges, edges.weight):
        add(members, float(members.weight[0]))
    return groups, variables


def _grouped(edges: Edges, key: Array) -> list[Edges]:
    """The edges that share a key and an action."""
    order = np.lexsort((edges.label, key))
    changes = (np.diff(key[order]) != 0) | (np.diff(edges.label[order]) != 0)
    return [edges.take(part) for part in np.split(order, np.flatnonzero(changes) + 1) if len(part)]


def _kinds(chain: ExplicitChain, options: LoadOptions) -> Array:
    kinds = np.zeros(chain.size, dtype=np.int8)
    kinds[chain.labels.get("planned", [])] = PLANNED
    for text in options.down:
        with located(f"down {quoted(text)}"):
            kinds[_selected(chain, text)] = DOWN
    if not options.down:
        kinds[chain.labels.get("down", [])] = DOWN
        all_up = len(chain.labels.get("up", ())) == np.count_nonzero(kinds != PLANNED)
        if "down" not in chain.labels and not all_up:
            raise ModelError(
                "the file does not say which states are down; give a label or a state with --down "
                f"(down=). Its labels are: {listed(chain.labels, 20) or 'none'}"
            )
    return kinds


def numbered(chain: ExplicitChain, name: str) -> int | None:
    """The state with this name, or else with this number."""
    if name in chain.names:
        return chain.names.index(name)
    return int(name) if re.fullmatch("[0-9]{1,9}", name) and int(name) < chain.size else None


def _selected(chain: ExplicitChain, text: str) -> Array:
    """The states that a label, a state, a list of those, or a condition picks."""
    if text in chain.labels:
        return chain.labels[text]
    if (state := numbered(chain, text)) is not None:
        return np.array([state])
    if "," in text and "(" not in text:
        return np.concatenate([_selected(chain, part.strip()) for part in text.split(",")])
    if len(text) > 2 and text == f'"{text[1:-1]}"' and text[1:-1] in chain.labels:
        return chain.labels[text[1:-1]]
    tree = parse(_PRISM_SIGNS.sub(lambda sign: _OUR_SIGNS[sign[0]], text))
    if not tree.names():
        raise ModelError(f"there is no such state: the states are 0 to {chain.size - 1}")
    holds = evaluate_number(tree, {name: _values(chain, name) for name in tree.names()})
    if not np.isin(holds, (0, 1)).all():
        raise ModelError("it is a number; write a condition such as 'working < 2'")
    return np.flatnonzero(holds)


def _values(chain: ExplicitChain, name: str) -> Array:
    """A label, as 0 or 1, or a variable, in every state."""
    if name in chain.labels:
        return np.isin(np.arange(chain.size), chain.labels[name])
    if name in ("true", "false"):
        return np.full(chain.size, name == "true")
    pattern = re.compile(rf"(?:^|, )(?:!{name}|{name}=(-?[0-9]{{1,15}}|true|false))(?:,|$)")
    found = [pattern.search(valuation) for valuation in chain.valuations]
    if not any(found):
        variables = re.findall(r"(\w++)=", chain.valuations[0]) if chain.valuations else []
        raise unknown("label, variable or state", name, [*chain.labels, *variables, *chain.names])
    # Storm writes a false variable as !x, and leaves a true one out.
    if not all(found) and any(match[1] for match in found if match):
        raise ModelError(f"the file does not give {name!r} for state {found.index(None)}")
    texts = ((match[1] or "false") if match else "true" for match in found)
    return np.array([float({"true": "1", "false": "0"}.get(text, text)) for text in texts])


def _initial(chain: ExplicitChain, options: LoadOptions) -> dict[int, Term]:
    if options.initial is None:
        starts = np.unique(chain.labels.get("init", [0])).tolist()
        if len(starts) != 1 or (chain.labels and "init" not in chain.labels):
            which = f"the states {listed(starts)} are all" if len(starts) > 1 else "no state is"
            raise ModelError(f"{which} labelled init; choose one with --initial (initial=)")
        return {starts[0]: 1}
    initial = {}
    for name, share in StateGraph(options.initial).start().items():
        if (state := numbered(chain, name)) is None:
            raise unknown("initial state", name, chain.names or _numerals(chain.size))
        initial[state] = share
    return initial
