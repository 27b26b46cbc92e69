"""The parallel composition of a program's modules, as rules."""

from __future__ import annotations

import itertools
import math
from collections.abc import Callable, Iterable, Iterator
from typing import Any

import markovrel as mr
from markovrel_plugins.prism import terms
from markovrel_plugins.prism.program import Assignment, Branch, Command, Program, written
from markovrel_plugins.prism.terms import Constraint, Term

_MOST_RULES = 20_000
_SUM_TOLERANCE = terms.literal(1e-5)  # PRISM's own, for probabilities such as 0.333333


def rules(program: Program, step: float | str) -> list[tuple[str, dict[str, Any]]]:
    """A rule, with its place, for each way of picking an update from each module of an action.

    Their rates or probabilities multiply. In a DTMC, the choices that are enabled in a state
    share its step equally.
    """
    found: list[tuple[str, dict[str, Any]]] = []
    for action in program.actions:
        for guard, commands in _choices(program, action):
            _check_count(len(found) + math.prod(len(x.branches) for x in commands), action)
            place = " with ".join(command.place for command in commands)
            sharing = choice_count(program, program.actions, guard) if program.is_discrete else None
            for branches in itertools.product(*(command.branches for command in commands)):
                weight = terms.product(branch.weight for branch in branches)
                rule: dict[str, Any] = {} if guard.value else {"when": guard.text}
                if sharing is None:
                    rule["rate"] = written(weight)
                else:
                    rule |= {"every": step, "probability": written(terms.quotient(weight, sharing))}
                rule |= {"set": _updates(branches), "label": action or None}
                found.append((place, rule))
    return found


def _choices(program: Program, action: str) -> list[tuple[Term, tuple[Command, ...]]]:
    """Each set of commands that may synchronise, with the condition under which they do."""
    choices: list[tuple[Term, tuple[Command, ...]]] = [(terms.TRUE, ())]
    for commands in program.actions[action].values():
        longer = []
        for (guard, chosen), command in itertools.product(choices, commands):
            if not guard.excludes(command.guard):
                longer.append((terms.conjunction([guard, command.guard]), (*chosen, command)))
                _check_count(len(longer), action)
        choices = longer
    return choices


def _check_count(count: int, action: str) -> None:
    if count > _MOST_RULES:
        raise mr.ModelError(
            f"with the action [{action}], the modules' updates combine in more than "
            f"{_MOST_RULES:,} ways, the limit"
        )


def _updates(branches: Iterable[Branch]) -> dict[str, float | str]:
    updates: dict[str, float | str] = {}
    for branch in branches:
        for name, (place, value) in branch.assignments.items():
            if name in updates:
                raise mr.ModelError(f"{place}: two synchronised commands set the global {name!r}")
            updates[name] = written(value)
    return updates


def _over_modules(program: Program, action: str, value: Callable[[Command], Term]) -> Term:
    """The sum, over an action's choices, of the product of a value of their commands."""
    modules = program.actions.get(action, {"": []}).values()
    return terms.product(terms.total(map(value, commands)) for commands in modules)


def choice_count(program: Program, actions: Iterable[str], given: Term = terms.TRUE) -> Term:
    """How many choices of those actions are enabled, in a state that satisfies ``given``."""
    known = {part.text for part in given.conjuncts}

    def is_enabled(command: Command) -> Term:
        if given.excludes(command.guard):
            return terms.FALSE
        return terms.conjunction(x for x in command.guard.conjuncts if x.text not in known)

    return terms.total(_over_modules(program, action, is_enabled) for action in actions)


def frequency(program: Program, action: str) -> Term:
    """The rate of an action in a state of a CTMC, or its probability in a step of a DTMC."""
    if program.is_discrete:
        enabled = terms.call("max", choice_count(program, program.actions), terms.ONE)
        return terms.quotient(choice_count(program, [action]), enabled)
    return _over_modules(
        program, action, lambda x: terms.conditional(x.guard, _weight(x), terms.ZERO)
    )


def _weight(command: Command) -> Term:
    return terms.total(branch.weight for branch in command.branches)


def invariants(program: Program) -> dict[str, str]:
    """What PRISM demands of every state, unless the form of the program already ensures it."""
    found: dict[str, list[Term]] = {}
    for name, (place, initial, bounds, _) in program.variables.items():
        if bounds is not None:
            problem = f"{place}: {name} must start within {_range(bounds)}"
            found[problem] = [_is_within(initial, bounds)]
    for modules in program.actions.values():
        can_move = {x: terms.disjunction(map(_can_move, modules[x])) for x in modules}
        for module, commands in modules.items():
            partners = [condition for x, condition in can_move.items() if x != module]
            for command in commands:
                for problem, premise, demand in _demands(program, command):
                    applies = terms.conjunction([command.guard, premise, *partners])
                    either = terms.disjunction([demand, terms.complement(applies)])
                    found.setdefault(problem, []).append(either)
    joined = {problem: terms.conjunction(parts) for problem, parts in found.items()}
    return {problem: term.text for problem, term in joined.items() if term.value != 1}


def _demands(program: Program, command: Command) -> Iterator[tuple[str, Term, Term]]:
    if program.is_discrete:
        weights = [branch.weight.value for branch in command.branches]
        if None in weights or abs(sum(x or 0 for x in weights) - 1) > 1e-9:
            excess = terms.call("abs", terms.arithmetic([_weight(command), terms.ONE], "-"))
            demand = terms.compare(excess, "<=", _SUM_TOLERANCE)
            yield f"{command.place}: the probabilities must sum to 1", terms.TRUE, demand
    for branch in command.branches:
        for name, assignment in branch.assignments.items():
            _, _, bounds, is_boolean = program.variables[name]
            if bounds and not is_boolean and not _is_safe(name, assignment, bounds, command.guard):
                problem = f"{assignment.place}: the update must keep {name} within {_range(bounds)}"
                yield problem, _is_possible(branch), _is_within(assignment.value, bounds)


def _is_possible(branch: Branch) -> Term:
    if branch.weight.value is not None:
        return terms.TRUE if branch.weight.value else terms.FALSE
    return terms.compare(branch.weight, "!=", terms.ZERO)


def _can_move(command: Command) -> Term:
    return terms.conjunction(
        [command.guard, terms.disjunction(map(_is_possible, command.branches))]
    )


def _is_safe(name: str, assignment: Assignment, bounds: tuple[Term, Term], guard: Term) -> bool:
    """Whether the update is a step of one that the guard, min or max keeps within that bound."""
    for sign, bound, orders in (("-", bounds[0], "<="), ("+", bounds[1], "=>")):
        if (
            assignment.value.text
            == f"{'min' if sign == '+' else 'max'}({name} {sign} 1, {bound.text})"
        ):
            return True
        if assignment.value.text == f"{name} {sign} 1":
            at_bound = Constraint(name, frozenset(orders), bound)
            return any(part.constraint.contradicts(at_bound) for part in guard.conjuncts)
    return assignment.value.text == name


def _is_within(value: Term, bounds: tuple[Term, Term]) -> Term:
    def is_ordered(low: Term, high: Term) -> Term:
        if low.value is not None and high.value is not None:
            return terms.TRUE if low.value <= high.value else terms.FALSE
        return terms.TRUE if low.text == high.text else terms.compare(low, "<=", high)

    return terms.conjunction([is_ordered(bounds[0], value), is_ordered(value, bounds[1])])


def _range(bounds: tuple[Term, Term]) -> str:
    return f"[{bounds[0].text}..{bounds[1].text}]"
