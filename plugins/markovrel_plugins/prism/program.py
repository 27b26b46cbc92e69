"""A PRISM program with its renamed modules written out and its expressions translated."""

from __future__ import annotations

import numbers
from collections.abc import Mapping
from typing import Any, NamedTuple

import markovrel as mr
from markovrel_plugins.prism import terms
from markovrel_plugins.prism.expressions import Symbols, Translator, is_boolean
from markovrel_plugins.prism.syntax import (
    ONLY_CHAINS,
    Node,
    mistake,
    parse,
    place,
    suggestion,
    unknown,
)
from markovrel_plugins.prism.terms import Term


class Variable(NamedTuple):
    place: str
    initial: Term
    bounds: tuple[Term, Term] | None  # None for an unbounded int
    is_boolean: bool


class Assignment(NamedTuple):
    place: str
    value: Term


class Branch(NamedTuple):
    """One update of a command, with its rate or probability."""

    weight: Term
    assignments: dict[str, Assignment]


class Command(NamedTuple):
    place: str
    guard: Term
    branches: list[Branch]


class Program:
    """``actions`` gives, for each action, the commands of each module that takes part in it.

    Commands without an action interleave, so they are listed as those of one module under "".
    """

    def __init__(self, text: str):
        self.items: list[Node] = parse(text, "program").children
        self.is_discrete = self._is_discrete()
        self.symbols = Symbols()
        self.translator = Translator(self.symbols)
        self.variables: dict[str, Variable] = {}
        self.actions: dict[str, dict[str, list[Command]]] = {}
        modules = self._modules()
        self._declare(modules)
        for members, translator in modules.values():
            for node in members:
                if node.data == "variable":
                    self._add_variable(node, translator)
        for name, (members, translator) in modules.items():
            nodes = [x.children[0] for x in members + modules[""][0] if x.data == "variable"]
            own = {translator.renamed(x) for x in nodes}
            for node in members:
                if node.data == "command":
                    self._add_command(node, translator, name, own)

    def of_kind(self, *kinds: str) -> list[Node]:
        return [node for node in self.items if node.data in kinds]

    def _is_discrete(self) -> bool:
        types = self.of_kind("model_type")
        if not types:
            raise mr.ModelError(
                f"the file gives no model type, so PRISM takes it for an MDP; {ONLY_CHAINS}"
                if self.items
                else "the file is empty"
            )
        if len(types) > 1:
            raise mistake(types[1], "the model type is given twice")
        return types[0].children[0] in ("dtmc", "probabilistic")

    def _modules(self) -> dict[str, tuple[list[Node], Translator]]:
        """Each module's variables and commands. The global variables come first, under ""."""
        modules = {"": ([x.children[0] for x in self.of_kind("global")], self.translator)}
        originals = {str(x.children[0]): x.children[1:] for x in self.of_kind("module")}
        for node in self.of_kind("module", "copy"):
            name, *rest = node.children
            if name in modules:
                raise mistake(name, f"there are two modules named {str(name)!r}")
            if node.data == "module":
                modules[str(name)] = rest, self.translator
                continue
            if rest[0] not in originals:
                raise unknown("module (a copy cannot be renamed again)", rest[0], originals)
            renaming: dict[str, str] = {}
            for old, new in (x.children for x in rest[1:]):
                if old in renaming:
                    raise mistake(old, f"{str(old)!r} is renamed twice")
                renaming[str(old)] = str(new)
            for member in originals[rest[0]]:
                if member.data == "variable" and (old := str(member.children[0])) not in renaming:
                    raise mistake(node, f"the variable {old!r} must be renamed")
            modules[str(name)] = originals[rest[0]], Translator(self.symbols, renaming)
        return modules

    def _declare(self, modules: Mapping[str, tuple[list[Node], Translator]]) -> None:
        for node in self.of_kind("constant", "formula"):
            self.symbols.declare(str(node.children[-2]), node, node)
        for members, translator in modules.values():
            for node in members:
                if node.data == "variable":
                    self.symbols.declare(translator.renamed(node.children[0]), node, node)
        for node in self.of_kind("label"):
            if (name := node.children[0][1:-1]) in self.symbols.labels:
                raise mistake(node, f"the label {name!r} is defined twice")
            self.symbols.labels[name] = node.children[1]
        unused = Translator(self.symbols)  # a mistake is one even where nothing depends on it
        for node in self.of_kind("formula", "label"):
            (unused.term if node.data == "formula" else unused.condition)(node.children[1])
        self.symbols.used.clear()

    def _add_variable(self, node: Node, translator: Translator) -> None:
        name, domain, start = node.children
        boolean = is_boolean(node)
        bounds = (terms.FALSE, terms.TRUE) if boolean else None
        if domain.data == "range":
            low, high = (translator.constant(x, False) for x in domain.children)
            bounds = low, high
        initial = bounds[0] if bounds else terms.ZERO
        if start is not None:
            if self.of_kind("init"):
                raise mistake(start, "a variable has no initial value beside init ... endinit")
            initial = translator.constant(start, boolean)
        spelling = self.symbols.spelling(translator.renamed(name))
        self.variables[spelling] = Variable(place(node), initial, bounds, boolean)

    def _add_command(self, node: Node, translator: Translator, module: str, own: set[str]) -> None:
        action, guard, *nodes = node.children
        suffix = f" (in module {module})" if translator.renaming else ""
        branches = []
        for *weight, update in (x.children for x in nodes):
            assignments: dict[str, Assignment] = {}
            for primed, value in (x.children for x in update.children):
                name = translator.renamed(primed[:-1])
                if name not in own:
                    if name in self.symbols.of_kind("variable"):
                        raise mistake(primed, f"{name!r} belongs to another module than {module!r}")
                    raise unknown("variable", primed.update(value=name), own)
                if (spelling := self.symbols.spelling(name)) in assignments:
                    raise mistake(primed, f"the update sets {name!r} twice")
                term = translator.typed(value, is_boolean(self.symbols.declarations[name]))
                assignments[spelling] = Assignment(place(primed) + suffix, term)
            rate = translator.number(weight[0]) if weight else terms.ONE
            branches.append(Branch(rate, assignments))
        command = Command(place(node) + suffix, translator.condition(guard), branches)
        modules = self.actions.setdefault(translator.renamed(action or ""), {})
        modules.setdefault(module if action else "", []).append(command)

    def parameters(self, given: Mapping[str, Any]) -> dict[str, Any]:
        """The constants, with the caller's values. Ask once every expression is translated."""
        constants = self.symbols.of_kind("constant")
        names = {self.symbols.spelling(x): x for x in constants} | {x: x for x in constants}
        for name in given.keys() - names.keys():
            raise mr.ModelError(f"unknown constant {name!r}{suggestion(name, constants)}")
        values = {names[x]: _checked(x, value, constants[names[x]]) for x, value in given.items()}
        for name, node in constants.items():
            if name not in values and node.children[2] is not None:
                values[name] = written(self.translator.constant(node.children[2], is_boolean(node)))
        if missing := [x for x in constants if x in self.symbols.used and x not in values]:
            raise mistake(
                constants[missing[0]],
                f"no value is given for {', '.join(missing)}; "
                f"write --set {missing[0]}=VALUE (parameters=)",
            )
        return {self.symbols.spelling(x): values[x] for x in constants if x in values}


def _checked(name: str, value: Any, constant: Node) -> Any:
    if is_boolean(constant):
        if (text := str(value).lower()) not in ("true", "false", "1", "0", "1.0", "0.0"):
            raise mistake(constant, f"{name} must be true or false, not {value!r}")
        return int(text[0] in "t1")
    is_whole = constant.children[0].children[-1] in ("int", "const")
    if is_whole and isinstance(value, numbers.Real) and value % 1:
        raise mistake(constant, f"{name} is an int, and cannot be {value}")
    return value


def written(term: Term) -> Any:
    """The term as a model file holds it: a number or text."""
    if term.value is None:
        return term.text
    return int(term.value) if term.value % 1 == 0 and abs(term.value) < 2**53 else term.value
