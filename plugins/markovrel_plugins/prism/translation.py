"""From a PRISM program to a model: its initial state, its down states and its rewards."""

from __future__ import annotations

import re
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from typing import Any

import markovrel as mr
from markovrel_plugins.prism import composition, terms
from markovrel_plugins.prism.expressions import Translator
from markovrel_plugins.prism.program import Program, written
from markovrel_plugins.prism.syntax import Node, mistake, parse, place
from markovrel_plugins.prism.terms import Term

_MOST_STATES = 20_000_000  # above the default, which has to stop a variable that grows for ever
_MOST_CANDIDATES = 100_000  # states that are searched for the initial one


def translate(
    text: str,
    down: Sequence[str],
    initial: Any,
    values: Mapping[str, Any],
    step: float | str | None,
) -> mr.Model:
    program = Program(text)
    if step is not None and not program.is_discrete:
        raise mr.ModelError("a ctmc has no steps; leave out --step (step=)")
    step = 1 if step is None else step
    rules = composition.rules(program, step)
    labels = {rule["label"] for _, rule in rules}
    rewards = {
        name: (node, _reward(program, node, labels, step)) for name, node in _rewards(program)
    }
    _choose_initial(program, initial, values)
    down_when = _down_when(program, down)
    places = {f"rule {number}": at for number, (at, _) in enumerate(rules, 1)}
    for name, node in program.symbols.of_kind("constant").items():
        places[f"parameter {program.symbols.spelling(name)!r}"] = f"{place(node)}: {name}"
    places |= {f"reward {name!r}": place(node) for name, (node, _) in rewards.items()}
    with _in_the_source(places):
        model = mr.from_rules(
            variables={name: written(x.initial) for name, x in program.variables.items()},
            rules=[rule for _, rule in rules],
            down_when=down_when.text,
            max_states=_MOST_STATES if all(x.bounds for x in program.variables.values()) else None,
            invariants=composition.invariants(program),
            parameters=program.parameters(values),
        )
        for name, (_, reward) in rewards.items():
            model.add_reward(name, **reward)
    return model


@contextmanager
def _in_the_source(places: Mapping[str, str]) -> Iterator[None]:
    """Replace "rule 3" at the start of a message by the line that it came from."""
    try:
        yield
    except mr.ModelError as error:
        start, _, rest = str(error).partition(": ")
        if start not in places:
            raise
        raise mr.ModelError(f"{places[start]}: {rest}") from None


def _condition(program: Program, what: str, text: str) -> Term:
    """A label's name, or a condition as a property would have it."""
    if text in program.symbols.labels:
        text = f'"{text}"'
    starts = [terms.compare(Term(name), "==", x.initial) for name, x in program.variables.items()]
    built_in = {"init": terms.conjunction(starts)}
    if "deadlock" in text:
        built_in["deadlock"] = terms.complement(composition.choice_count(program, program.actions))
    try:
        return Translator(program.symbols, labels=built_in).condition(parse(text, "expression"))
    except mr.ModelError as error:
        raise mr.ModelError(
            f"{what} {text[:80]!r}: {str(error).removeprefix('line 1, ')}"
        ) from None


def _down_when(program: Program, down: Sequence[str]) -> Term:
    if not down and "down" not in program.symbols.labels:
        raise mr.ModelError(
            "the file does not say which states are down; give a label or a condition with --down "
            f"(down=). Its labels are: {', '.join(map(repr, program.symbols.labels)) or 'none'}"
        )
    return terms.disjunction(_condition(program, "down", text) for text in down or ["down"])


def _choose_initial(program: Program, initial: Any, values: Mapping[str, Any]) -> None:
    """Give the variables the one state that init ... endinit and the caller's condition allow."""
    blocks = program.of_kind("init")
    if len(blocks) > 1:
        raise mistake(blocks[1], "there is a second init ... endinit")
    conditions = [program.translator.condition(node.children[0]) for node in blocks]
    if isinstance(initial, str):
        conditions.append(_condition(program, "initial", initial))
    elif initial is not None:
        raise mr.ModelError("initial must be a condition such as 'x=1 & !busy'")
    if not conditions:
        return
    condition = terms.conjunction(conditions)
    mentioned = map(program.symbols.spelling, program.translator.variables_in(condition))
    free = dict.fromkeys(program.variables if blocks else mentioned)
    start = {name: x.initial for name, x in program.variables.items()}
    # An equation is kept as it is written, so that the start follows a constant that is swept.
    for name, orders, value in (part.constraint for part in condition.conjuncts):
        if name in free and not program.translator.variables_in(value):
            if program.variables[name].is_boolean and orders in ({">"}, {"<", "="}):
                value, orders = terms.TRUE if ">" in orders else terms.FALSE, frozenset("=")
            if orders == {"="}:
                start[name] = value
                del free[name]
    states = _satisfying(program, condition, start, list(free), program.parameters(values))
    if states is None or len(states) != 1:
        where = f"{place(blocks[0])}: " if blocks else ""
        if states == []:
            raise mr.ModelError(f"{where}no state satisfies the initial condition")
        raise mr.ModelError(
            f"{where}{f'{len(states):,}' if states else 'many'} states may be initial; choose one "
            f"with --initial (initial=), as a condition that fixes {', '.join(free)}"
        )
    for name, number in re.findall(r"(\w+)=(-?\d+)", states[0]):
        value = terms.literal(float(number)) if name in free else start[name]
        program.variables[name] = program.variables[name]._replace(initial=value)


def _satisfying(
    program: Program,
    condition: Term,
    start: Mapping[str, Term],
    free: Sequence[str],
    parameters: Mapping[str, Any],
) -> list[str] | None:
    """The states in which a condition holds, found by counting through the free variables."""
    counting = []
    for name in free:
        if (bounds := program.variables[name].bounds) is None:
            return None
        counting.append({"when": f"{name} < ({bounds[1].text})", "set": {name: f"{name} + 1"}})
    lowest = {name: x.bounds[0] for name, x in program.variables.items() if x.bounds}
    variables = {name: written(lowest[name] if name in free else x) for name, x in start.items()}
    try:
        states = mr.from_rules(
            variables=variables,
            rules=[{**rule, "rate": 1} for rule in counting],
            down_when=condition.text,
            parameters=parameters,
            max_states=_MOST_CANDIDATES,
        ).states
    except mr.SolverError:  # too many states
        return None
    return [name for name, kind in states.items() if kind == "down"]


def _rewards(program: Program) -> Iterator[tuple[str, Node]]:
    """Each reward structure with its name. One without is "reward", or "reward2" and so on."""
    nodes, names = program.of_kind("rewards"), set()
    for number, node in enumerate(nodes, 1):
        name = (node.children[0] or "")[1:-1] or f"reward{number if len(nodes) > 1 else ''}"
        if name in names:
            raise mistake(node, f"there are two rewards named {name!r}")
        names.add(name)
        yield name, node


def _reward(program: Program, node: Node, labels: set[str], step: float | str) -> dict[str, Any]:
    """The keys of ``add_reward``.

    An action's amount that depends on the state is earned at the action's rate in that state,
    which keeps every expected value.
    """
    per_time: list[Term] = []
    per_firing: dict[str, list[Term]] = {}
    for item in node.children[1:]:
        guard = program.translator.condition(item.children[-2])
        amount = program.translator.number(item.children[-1])
        earned = terms.conditional(guard, amount, terms.ZERO)
        if item.data == "state_reward":
            per_time.append(earned)
            continue
        action = str(item.children[0] or "")
        if action and action not in program.actions:
            raise mistake(item, f"no command has the action {action!r}")
        if action in labels and not program.translator.variables_in(earned):
            per_firing.setdefault(action, []).append(earned)
        else:
            often = composition.frequency(program, action)
            occurs = terms.conjunction([guard, terms.compare(often, ">", terms.ZERO)])
            per_time.append(terms.conditional(occurs, terms.product([amount, often]), terms.ZERO))
    states = terms.total(per_time)
    return {
        "states": states.text if step == 1 else f"({states.text})/({step})",
        "events": {action: written(terms.total(x)) for action, x in per_firing.items()},
    }
