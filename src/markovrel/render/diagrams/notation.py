"""How rates, times and states are written on a diagram: in full, or in short with a legend."""

from __future__ import annotations

import re
import textwrap
from collections import Counter
from collections.abc import Iterable, Mapping
from itertools import count

from markovrel.definitions.graph import State, Transition
from markovrel.definitions.phases import Mission
from markovrel.definitions.timing import exponential_rate
from markovrel.expressions.parameters import TIME, Parameters, Term, tree_of
from markovrel.expressions.simplification import as_multiple, simplify
from markovrel.expressions.time_units import unit_values
from markovrel.expressions.tree import ONE, Call, Expression, Name, Number, Operation
from markovrel.render import maths
from markovrel.render.diagrams.captions import Caption, TextRow, broken, length
from markovrel.render.maths import Line, Run, words
from markovrel.render.tables import printable

# In characters:
_ONE_LINE = 22  # a longer distribution has its arguments on a line of their own
_FORMULA = 30  # one line of a formula
_LONGEST = 240  # an expression
_WRAP = 20  # one line of a description
_SHORT, _SHORT_IF_ONCE = 6, 10  # what a compact diagram writes out

_RULE_CLOCK = re.compile(r"\brule \d+'*")  # what a rule's clock is called if it has no name


class Notation:
    """Captions in full. It remembers the parameters that it has shown, for the legend.

    With ``numbers``, values replace all parameters but those that change with the phase.
    """

    most_definitions = 8

    def __init__(
        self,
        parameters: Parameters,
        edges: Iterable[Transition],
        *,
        numbers: bool,
        mission: Mission | None,
    ):
        self.parameters, self.numbers, self.mission = parameters, numbers, mission
        self.varying = {x for phase in mission.phases for x in phase.parameters} if mission else ()
        self.as_typed = maths.look_alikes(parameters)
        self.units = {
            x: y for x, y in unit_values(parameters.time_unit).items() if x not in parameters
        }
        self.shown: dict[str, None] = {}
        times = {
            x.clock: x.time for x in edges if x.time and x.clock and _RULE_CLOCK.fullmatch(x.clock)
        }
        alike = len(set(times.values())) < len(times)
        self.unnamed = {x: "shared clock" + f" {i}" * alike for i, x in enumerate(times, 1)}

    def tree(self, term: Term) -> Expression:
        return self.simplified(tree_of(term))

    def simplified(self, tree: Expression) -> Expression:
        return simplify(tree, self._meaning, divide=self.numbers)

    def _meaning(self, symbol: Name) -> Expression:
        name = symbol.name
        if self.numbers and name in self.units:
            return Number(self.units[name])
        if not self.numbers or name not in self.parameters:
            return symbol
        if not self.parameters.behind([name]).isdisjoint(self.varying):
            return symbol
        value = self.parameters.constants.get(name)
        if isinstance(value, float):
            return Number(value)
        definition = self.parameters.resolve(symbol)
        # Definitions in t are put in one level deep, since each level may double the text.
        nested = self.parameters.behind(definition.names()) - {TIME, *self.parameters.constants}
        return symbol if nested else self.simplified(definition)

    def line(self, tree: Expression) -> Line:
        self.shown |= dict.fromkeys(tree.names())
        return _shortened(maths.typeset(tree, self.as_typed, self.units))

    def rate(self, edge: Transition) -> Expression | None:
        """The edge's rate, if it has one or its time is exponential."""
        rate = None if edge.rate is None else tree_of(edge.rate)
        if edge.time is not None:
            rate = exponential_rate(tree_of(edge.time), self.parameters)
        if rate is None:
            return None
        return self.simplified(Operation(("*", "*"), (self.share(edge), self.speed(edge), rate)))

    def share(self, edge: Transition) -> Expression:
        return ONE if edge.probability is None else self.tree(edge.probability)

    def speed(self, edge: Transition) -> Expression:
        return ONE if edge.speed is None else self.tree(edge.speed)

    def formula(self, tree: Expression, *, is_rate: bool = True) -> Caption:
        """The caption of a rate, or of an initial probability."""
        return tuple(map(TextRow, _in_lines(self.line(tree))))

    def event(self, edge: Transition) -> Caption:
        """The caption of an edge that has no rate."""
        line, tree = self.timing(edge), None if edge.is_dated else self._distribution(edge)
        rows, details = [TextRow(line)], []
        if isinstance(tree, Call) and length(line) > _ONE_LINE:
            rows = [TextRow(words(tree.name))]
            details = _in_lines(
                _shortened(maths.typeset_arguments(tree, self.as_typed, self.units))
            )
        for word, factor in (("probability ", self.share(edge)), ("speed ", self.speed(edge))):
            if factor != ONE:
                details += _in_lines((Run(word), *self.line(factor)))
        if edge.clock is not None:
            details.append(words(self.clock(edge.clock)))
        return (*rows, *(TextRow(line, small=True) for line in details))

    def timing(self, edge: Transition) -> Line:
        """When the edge's event happens."""
        if not edge.is_dated:
            return self.line(self._distribution(edge))
        parts: list[Run] = []
        if edge.every is not None:
            parts += [Run("every "), *self.line(self.tree(edge.every))]
        if edge.at is not None:
            parts += [Run(" from " if parts else "at "), *self.line(self.tree(edge.at))]
        return maths.joined(parts)

    def _distribution(self, edge: Transition) -> Expression:
        assert edge.time is not None
        return self.simplified(self.parameters.resolve(tree_of(edge.time)))

    def clock(self, name: str) -> str:
        return self.unnamed.get(name) or f"clock: {printable(name)}"

    def states(self, states: Mapping[str, State]) -> dict[str, Caption]:
        return {name: self._state(name, state) for name, state in states.items()}

    def _state(self, name: str, state: State) -> Caption:
        stage = state.stage_of and re.fullmatch(r"(.+?) (\(pending.*|\[.*)", name, re.DOTALL)
        if stage:
            detail = _RULE_CLOCK.sub(lambda rule: self.unnamed.get(rule[0], "clock"), stage[2])
            return TextRow(state_symbol(stage[1])), TextRow(words(printable(detail)), small=True)
        rows = tuple(TextRow(state_symbol(line)) for line in re.split(r"\r?\n", name))
        return rows + description(state.label)

    def phases(self) -> list[Line]:
        """What each phase changes."""
        lines, mission = [], self.mission
        for number, phase in enumerate(mission.phases if mission else (), 1):
            runs = [
                Run(f"Phase {number}" + f", {printable(phase.name)}" * (phase.name != str(number)))
            ]
            if phase.duration is not None:
                runs += [Run(", lasts "), *self.line(self.tree(phase.duration))]
            for name, term in phase.parameters.items():
                runs += [
                    Run("; "),
                    *self.line(Name(name)),
                    Run(" becomes "),
                    *self.line(self.tree(term)),
                ]
            if isinstance(phase.failure, tuple):
                runs.append(Run(printable(f"; down: {', '.join(phase.failure) or 'none'}")))
            elif mission and mission.failure_key == "down_when" and phase.failure is not None:
                runs += [Run("; down when "), *self.line(tree_of(phase.failure))]
            elif phase.failure is not None:
                runs.append(Run("; it has a structure of its own"))
            lines.append(maths.joined((*runs, Run("."))))
        if mission:
            lines.append(
                words(
                    "The phases repeat." if mission.repeats else "The last phase goes on for ever."
                )
            )
        return lines

    def legend(self) -> list[list[Line]]:
        """What the parameters that stand for formulas mean, if they are few."""
        trees = {}
        for name in self.shown:
            tree = self.parameters.trees.get(name)
            # That mu1 stands for mu goes without saying.
            if tree and not isinstance(tree, Number) and not name.startswith(str(tree)):
                trees[name] = self.simplified(tree)
        if len(trees) > self.most_definitions:
            return []
        return [[_entry(self.line(Name(x)), " = ", self.line(tree)) for x, tree in trees.items()]]


class CompactNotation(Notation):
    """The journals' notation: states S₀, S₁ …, densities g(t), and a symbol for a long rate."""

    most_definitions = 16

    def __init__(
        self,
        parameters: Parameters,
        edges: Iterable[Transition],
        *,
        numbers: bool,
        mission: Mission | None,
    ):
        super().__init__(parameters, edges, numbers=numbers, mission=mission)
        self.uses: Counter[Expression] = Counter()
        self._letters = {maths.symbol(name)[0].text for name in (*parameters, *self.units)} | {
            TIME,
            "S",
        }
        self._series: dict[str, tuple[str, dict[object, str]]] = {}
        self._named: dict[str, object] = {}
        self._settled = False
        self._key: list[Line] = []
        self._times: dict[Line, Line] = {}
        self._formulas: dict[str, Line] = {}

    def _new_symbol(self, letters: str, meaning: object) -> str:
        """The next in a numbered series, on the first of the letters that no parameter has."""
        if letters not in self._series:
            free = next((x for x in letters if x not in self._letters), letters[0] + "′")
            self._series[letters] = free, {}
        letter, symbols = self._series[letters]
        if self._settled and len(symbols) == 1:
            return letter
        return symbols.setdefault(meaning, f"{letter}_{len(symbols) + 1}")

    def settle(self) -> None:
        """Forget the legend, now that the series are known: one of one symbol has no subscript."""
        self._settled, self._key, self._times, self._formulas = True, [], {}, {}

    def formula(self, tree: Expression, *, is_rate: bool = True) -> Caption:
        return (TextRow(self.line(self._short(tree, is_rate=is_rate)), small=True),)

    def _short(self, tree: Expression, *, is_rate: bool) -> Expression:
        multiple, base = as_multiple(tree)
        line = self.line(base)
        if not base.names() or length(line) <= (_SHORT if self.uses[base] > 1 else _SHORT_IF_ONCE):
            return tree
        name = self._new_symbol("rqρνκ" if is_rate else "pcπξ", base)
        self._formulas[name] = line
        return Name(name) if multiple == 1 else Operation(("*",), (Number(multiple), Name(name)))

    def event(self, edge: Transition) -> Caption:
        rows = [self.timing(edge)]
        if (share := self.share(edge)) != ONE:
            share = self._short(share, is_rate=False)
            if edge.is_dated:
                rows.append((Run("prob. "), *self.line(share)))
            else:
                rows[0] = (*maths.as_factor(share, self.line(share)), *rows[0])
        if (speed := self.speed(edge)) != ONE:
            rows.append((Run("speed "), *self.line(speed)))
        return tuple(TextRow(maths.joined(row), small=True) for row in rows)

    def timing(self, edge: Transition) -> Line:
        """The density's symbol: the author's if it is a letter, and one for each clock."""
        full = super().timing(edge)
        meaning, name = (full, edge.time and self._distribution(edge), edge.clock), str(edge.time)
        if edge.is_dated:
            if length(full) <= _SHORT_IF_ONCE and edge.clock is None:
                return full
            symbol = maths.symbol(self._new_symbol("τσθ", meaning))
        else:
            own = name in self.parameters and len(maths.symbol(name)[0].text) == 1
            if not own or self._named.setdefault(name, meaning) != meaning:
                name = self._new_symbol("gfhkuvw", meaning)
            symbol = (*maths.symbol(name), Run("("), Run(TIME, italic=True), Run(")"))
        self._times[symbol] = (*full, Run(f"; {self.clock(edge.clock)}" if edge.clock else ""))
        return (Run("at "), *symbol) if edge.is_dated else symbol

    def states(self, states: Mapping[str, State]) -> dict[str, Caption]:
        short = {name for name in states if len(name) <= _SHORT and name.isprintable()}
        if len(short) < len(states) and not all(re.fullmatch(r"S?_?\d+", x) for x in short):
            short = set()
        letter = "" if short and all(map(str.isdecimal, short)) else "S"
        taken = {name.replace("_", "") for name in short}
        first = min((int(re.sub(r"\D", "", x) or 0) for x in short), default=0)
        free = (x for i in count(first) if (x := f"{letter}{i}") not in taken)
        captions: dict[str, Caption] = {}
        for name, full in super().states(states).items():
            symbol = state_symbol(name if name in short else next(free))
            captions[name] = (TextRow(symbol, small=True),)
            named = full[: len(full) - len(description(states[name].label))]
            parts = [] if name in short else [" ".join(maths.plain(x.line) for x in named or full)]
            if label := states[name].label:
                parts.append(f"({printable(label)})" if parts else printable(label))
            if parts:
                self._key.append(_entry(symbol, ": ", words(" ".join(parts))))
        return captions

    def legend(self) -> list[list[Line]]:
        times = [_entry(symbol, ": ", line) for symbol, line in self._times.items()]
        formulas = [_entry(maths.symbol(x), " = ", line) for x, line in self._formulas.items()]
        return [self._key, times, formulas + [x for part in super().legend() for x in part]]


def state_symbol(name: str) -> Line:
    """A name as typed, except that a letter is a symbol, and S0 has a subscript."""
    is_indexed = re.fullmatch(r"[A-Za-z]|([A-Z]{1,2}|[a-z])_?[0-9]+", name)
    return maths.symbol(name) if is_indexed else words(printable(name))


def description(text: str | None) -> Caption:
    lines = textwrap.wrap(text or "", _WRAP, break_long_words=False, break_on_hyphens=False)
    return tuple(TextRow(words(printable(line)), small=True) for line in lines)


def _entry(symbol: Line, sign: str, meaning: Line) -> Line:
    return maths.joined((*symbol, Run(sign), *meaning))


def _in_lines(line: Line) -> list[Line]:
    """A formula broken before a plus or a minus sign or a named argument."""
    return broken(line, r" (?=[+−] )|(?<=,) (?=\w+ =)", lambda x: length(x) <= _FORMULA)


def _shortened(line: Line) -> Line:
    runs: list[Run] = []
    room = _LONGEST
    for run in line:
        if len(run.text) > room:
            return (*runs, run._replace(text=printable(run.text[:room])), Run("…"))
        runs.append(run._replace(text=printable(run.text)))
        room -= len(run.text)
    return tuple(runs)
