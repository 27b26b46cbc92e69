"""Storm's direct encoding (DRN) of a Markov chain."""

from __future__ import annotations

import json
import re
from array import array
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from markovrel.errors import ModelError, quoted
from markovrel.formats.explicit.chain import (
    EdgeList,
    ExplicitChain,
    NumberedLines,
    check_reward_count,
    chunks,
    labels_by_state,
    number,
    read_name,
    state_count,
)
from markovrel.formats.options import LoadOptions

_NAME = "// name: "
_STEP = "// step: "
_STATE = re.compile(r"state\s++(\d++)\s*+(?:!\s*+([^\s\[]++))?\s*+(?:\[([^\]]*+)\])?(.*)")
_LABEL = re.compile(r'"([^"]*+)"|(\S++)')
_SECTIONS = ("type", "value_type", "parameters", "placeholders", "reward_models", "nr_states")
_ROUNDING = 2e-5  # older versions of Storm wrote six digits


def read_drn(path: Path, options: LoadOptions) -> ExplicitChain:
    with NumberedLines(path, "a state, an action or 'target : rate'") as lines:
        reader = _DRNReader(_header(lines))
        for line in lines:
            reader.read(line)
        return reader.chain()


def _header(lines: NumberedLines) -> dict[str, list[str]]:
    """The lines of each section before @model."""
    sections: dict[str, list[str]] = {}
    current = None
    for line in lines:
        if line == "@model":
            return sections
        if line.startswith("@"):
            name, _, rest = line[1:].partition(":")
            if name not in (*_SECTIONS, "nr_choices") or name in sections:
                raise ModelError(f"the section {quoted(line)} is unknown or repeated")
            current = sections[name] = [rest.strip()] if rest.strip() else []
        elif line.startswith(_STEP):
            sections["step"] = [line.removeprefix(_STEP)]
        elif not line.startswith("//"):
            if current is None or (current and current is not sections.get("placeholders")):
                raise ModelError(f"expected a section such as '@type: CTMC', found {quoted(line)}")
            current.append(
                lines.untrimmed.strip("\n") if current is sections.get("reward_models") else line
            )
    raise ModelError("the file has no @model section")


class _DRNReader:
    """The states so far. Each one's rewards are kept per unit time and per exit."""

    def __init__(self, header: dict[str, list[str]]):
        kind, count = ("".join(header.get(name, ())) for name in ("type", "nr_states"))
        if kind.upper() not in ("CTMC", "DTMC"):
            raise ModelError(f"the @type must be CTMC or DTMC, not {quoted(kind)}")
        self.is_discrete = kind.upper() == "DTMC"
        self.step = next(map(number, header.get("step", ())), None)
        if parameters := header.get("parameters"):
            raise ModelError(f"give values to the parameters {quoted(parameters[0])} before export")
        if not count.isdecimal() or len(count) > 100:
            raise ModelError(f"@nr_states must be a whole number, not {quoted(count)}")
        self.edges = EdgeList(state_count(count))
        pairs = (line.partition(":") for line in header.get("placeholders", ()))
        self.placeholders = {name.strip(): value for name, _, value in pairs}
        names = "".join(header.get("reward_models", ()))
        self.reward_names = names.split()
        # Storm writes a space after each name, also where a reward has none.
        self.with_unnamed = [x or "reward" for x in names.removesuffix(" ").split(" ")]
        self.state, self.actions = -1, 0
        self.exits = array("d")
        self.amounts: dict[tuple[int, str], tuple[array[int], array[float]]] = {}
        self.labels: dict[str, array[int]] = {}
        self.names: dict[int, str] = {}
        self.valuations: dict[int, str] = {}

    def read(self, line: str) -> None:
        if line[0].isdigit():
            target, rate = line.split(":")
            if self.state < 0:
                raise ModelError("a transition comes before the first state")
            self.edges.add(self.state, int(target), self._number(rate))
        elif match := _STATE.fullmatch(line):
            self._begin(*match.groups())
        elif line.startswith("action") and self.state >= 0:
            self.actions += 1
            if self.actions > 1:
                raise ModelError("a state of a Markov chain has only one action")
            self._earn("exit", line.partition("[")[2].removesuffix("]"))
        elif line.startswith(_NAME):
            self.names[self.state] = read_name(line.removeprefix(_NAME))
        elif line.startswith("//["):
            self.valuations[self.state] = ", ".join(line[3:-1].replace("&", " ").split())
        elif not line.startswith("//"):
            raise ValueError(line)

    def _number(self, text: str) -> float:
        return number(self.placeholders[text.strip()] if "$" in text else text)

    def _begin(self, state: str, exit_rate: str | None, rewards: str | None, labels: str) -> None:
        self.state, self.actions = self.state + 1, 0
        if int(state) != self.state or self.state == self.edges.size:
            due = f"state {self.state}" if self.state < self.edges.size else "no more states"
            raise ModelError(f"expected {due}, found state {quoted(int(state))}")
        self.exits.append(np.nan if exit_rate is None else self._number(exit_rate))
        self._earn("time", rewards)
        for in_quotes, bare in _LABEL.findall(labels.partition("//")[0]):
            self.labels.setdefault(in_quotes or bare, array("i")).append(self.state)

    def _earn(self, per: str, text: str | None) -> None:
        amounts = text.split(",") if text else []
        if len(amounts) == len(self.with_unnamed):
            self.reward_names = self.with_unnamed if self.reward_names else []
        if len(amounts) > max(len(self.reward_names), 1):
            raise ModelError(f"there are {len(amounts)} rewards, more than @reward_models names")
        for position, item in enumerate(amounts):
            if amount := self._number(item):
                states, values = self.amounts.setdefault((position, per), (array("i"), array("d")))
                states.append(self.state)
                values.append(amount)

    def chain(self) -> ExplicitChain:
        size, edges = self.edges.size, self.edges.edges()
        if self.state + 1 != size:
            raise ModelError(f"the file ends after {self.state + 1:,} of its {size:,} states")
        exits = np.bincount(edges.source, edges.weight, size)
        moving = np.bincount(edges.source, edges.source != edges.target, size) > 0
        stated = np.asarray(self.exits)
        with np.errstate(all="ignore"):
            wrong = (np.abs(stated - exits) > _ROUNDING * exits) & (moving | (exits == 0))
        for state in np.flatnonzero(wrong)[:1]:
            raise ModelError(
                f"state {state} has the exit rate {stated[state]:.10g}, "
                f"but its rates sum to {exits[state]:.10g}"
            )
        names = self.reward_names or ["reward"] * bool(self.amounts)
        check_reward_count(names, size)
        rewards = {name: np.zeros(size) for name in names}
        for (position, per), (states, values) in self.amounts.items():
            with np.errstate(all="ignore"):
                often = exits[states] if per == "exit" and not self.is_discrete else 1.0
                rewards[names[position]][states] += often * np.asarray(values)
        return ExplicitChain(
            size,
            edges,
            {label: np.asarray(states) for label, states in self.labels.items()},
            rewards,
            names=[self.names.get(i) or str(i) for i in range(size)] if self.names else (),
            valuations=[self.valuations.get(i, "") for i in range(size)] if self.valuations else (),
            is_discrete=self.is_discrete,
            step=self.step,
        )


def drn_files(chain: ExplicitChain, path: Path) -> dict[Path, Iterator[str]]:
    return {path: _text(chain)}


def _text(chain: ExplicitChain) -> Iterator[str]:
    yield (
        "// Exported by markovrel\n"
        + (f"{_STEP}{chain.step!r}\n@type: DTMC" if chain.is_discrete else "@type: CTMC")
        + "\n@parameters\n\n"
        f"@reward_models\n{' '.join(chain.rewards)}\n"
        f"@nr_states\n{chain.size}\n@nr_choices\n{chain.size}\n@model\n"
    )
    for states, edges in chunks(chain):
        local = edges.source - states.start
        exits = np.bincount(local, edges.weight).tolist()
        bounds = [0, *np.cumsum(np.bincount(local)).tolist()]
        pairs = zip(edges.target.tolist(), edges.weight.tolist(), strict=True)
        moves = [f"\t\t{target} : {rate!r}\n" for target, rate in pairs]
        earnings = [x[states.start : states.stop].tolist() for x in chain.rewards.values()]
        lines = []
        for i, labels in enumerate(labels_by_state(chain, states)):
            rewards = f" {[column[i] for column in earnings]}" if earnings else ""
            exit_rate = "" if chain.is_discrete else f" !{exits[i]!r}"
            lines.append(f"state {states[i]}{exit_rate}{rewards} {' '.join(labels)}\n")
            lines.append(f"{_NAME}{json.dumps(chain.names[states[i]])}\n\taction 0\n")
            lines += moves[bounds[i] : bounds[i + 1]]
        yield "".join(lines)
