"""PRISM's explicit files, and Storm's dialect of them: NAME.tra and its companions.

A .pexp file holds the same parts one after another.
"""

from __future__ import annotations

import json
import re
import sys
from array import array
from collections import Counter
from collections.abc import Iterable, Iterator
from contextlib import nullcontext
from itertools import chain as joined
from itertools import count, takewhile
from pathlib import Path
from typing import NamedTuple

import numpy as np

from markovrel.errors import ModelError, ModelWarning, listed, located, quoted, warn
from markovrel.formats.explicit.chain import (
    PROBABILITY_ROUNDING,
    EdgeList,
    ExplicitChain,
    NumberedLines,
    check_reward_count,
    chunks,
    labels_by_state,
    number,
    outside,
    read_name,
    state_count,
)
from markovrel.formats.options import LoadOptions
from markovrel.formats.text import read_lines
from markovrel.numerics.arrays import Array
from markovrel.statespace.process import NO_LABEL, Edges
from markovrel.support import limits

_TYPE = re.compile(r"(?i)(?:# Transitions \()?(ctmc|dtmc|mdp|pomdp|ma|ctmdp|idtmc|imdp|lts)\)?")
_STEP = "# Step: "
_HEADINGS = {
    "# Transitions": ".tra",
    "# States": ".sta",
    "# Labels": ".lab",
    "# State rewards": ".srew",
    "# Transition rewards": ".trew",
}


class _Part(NamedTuple):
    """A file, or some lines of one. ``number`` tells apart the rewards that have no name."""

    suffix: str
    path: Path
    number: str = ""
    within: range = range(sys.maxsize)

    def lines(self, expected: str) -> NumberedLines:
        return NumberedLines(self.path, expected, self.within)


def read_prism(path: Path, options: LoadOptions) -> ExplicitChain:
    """The chain in a .pexp file, or in a .tra file and those beside it that have its stem."""
    plain = path.with_suffix("") if path.suffix.lower() == ".gz" else path
    first, *parts = _sections(path) if plain.suffix.lower() == ".pexp" else _companions(path, plain)
    chain, is_declared = _transitions(first)
    rewards = [part for part in parts if part.suffix.endswith("rew")]
    check_reward_count([str(part) for part in rewards], chain.size)
    readers = {".lab": _labels, ".sta": _valuations, ".names": _names}
    unclear = set()
    for part in parts:
        with located(part.path.name) if part.path != path else nullcontext():
            if part.suffix in readers:
                readers[part.suffix](part, chain)
                continue
            name, amounts = _reward(part, chain)
        name = name or f"reward{part.number}"
        if amounts is None:
            unclear.add(name)
        else:
            chain.rewards[name] = chain.rewards.get(name, 0.0) + amounts
    for name in sorted(unclear):
        chain.rewards.pop(name, None)
        warn(
            f"{path}: the reward {quoted(name)} is left out, since the file does not say which of "
            "the actions between two states earn it; load the PRISM program, or export it as .drn",
            ModelWarning,
        )
    if not is_declared:
        chain.is_discrete = options.step is not None or _seems_discrete(chain, path)
    return chain


def _seems_discrete(chain: ExplicitChain, path: Path) -> bool:
    """Whether a file that states no type holds probabilities. If it may, the user is warned."""
    source, target, weight, _ = chain.edges
    exits = np.bincount(source, weight, chain.size)
    if (
        chain.names
        or not exits.any()
        or (np.abs(exits[exits > 0] - 1) > PROBABILITY_ROUNDING).any()
    ):
        return False
    has_loops = bool(((source == target) & (weight < 1)).any())  # which mean nothing in a CTMC
    read_as = (
        "probabilities; give --step (step=) to confirm that, or put the line '# Transitions (CTMC)'"
        if has_loops
        else "rates; give --step (step=) if they are not, or put the line '# Transitions (CTMC)'"
    )
    warn(
        f"{path}: every state's numbers sum to 1, as in a discrete-time chain (DTMC), and the file "
        f"gives no type. They were read as {read_as} first",
        ModelWarning,
    )
    return has_loops


def _sections(path: Path) -> list[_Part]:
    starts: list[tuple[int, str]] = []
    title = None  # the line that names a reward comes before its heading
    for line_number, line in read_lines(path):
        if line.startswith("# Reward structure"):
            title = line_number
        elif line[0] == "#" and (suffix := _HEADINGS.get(line.partition("(")[0].strip())):
            starts.append((title or line_number, suffix))
            title = None
    suffixes = [suffix for _, suffix in starts]
    if suffixes.count(".tra") != 1:
        raise ModelError("it needs one section that begins with the line '# Transitions'")
    ends = [*(start for start, _ in starts[1:]), sys.maxsize]
    parts = [
        _Part(x, path, str(suffixes[: i + 1].count(x)) * (suffixes.count(x) > 1), range(start, end))
        for i, ((start, x), end) in enumerate(zip(starts, ends, strict=True))
    ]
    return sorted(parts, key=lambda part: part.suffix != ".tra")


def _companions(path: Path, plain: Path) -> list[_Part]:
    parts = [_Part(".tra", path)]
    for file in [plain.with_suffix(x) for x in (".lab", ".sta", ".names")] + _reward_files(plain):
        if found := _existing(file):
            parts.append(_Part(file.suffix, found, file.stem.removeprefix(plain.stem)))
    return parts


def _existing(path: Path) -> Path | None:
    """The file, or else the same with .gz."""
    return next((x for x in (path, path.with_name(f"{path.name}.gz")) if x.exists()), None)


def _reward_files(path: Path) -> list[Path]:
    """NAME.srew and NAME.trew; or NAME1.srew, NAME2.srew and so on."""
    files: list[Path] = []
    for suffix in (".srew", ".trew"):
        numbered = (path.with_name(f"{path.stem}{i}{suffix}") for i in count(1))
        # NAME1.srew belongs to NAME1.tra, if there is one.
        ours = takewhile(lambda x: _existing(x) and not _existing(x.with_suffix(".tra")), numbered)
        files += [single] if _existing(single := path.with_suffix(suffix)) else ours
    return files


def _content(lines: NumberedLines) -> Iterator[str]:
    return (line for line in lines if line[0] != "#")


def _transitions(part: _Part) -> tuple[ExplicitChain, bool]:
    """The chain without labels, and whether the file states its type."""
    with part.lines("'states transitions', then 'source target rate'") as lines:
        kind, step = "", None
        for line in lines:
            if stated := _TYPE.fullmatch(line):
                if (kind := stated[1].upper()) not in ("CTMC", "DTMC"):
                    raise ModelError(
                        f"the model is of type {kind}; only a CTMC or a DTMC can be read"
                    )
            elif line.startswith(_STEP):
                step = number(line.removeprefix(_STEP))
            elif not kind and (mentioned := re.search("(?i)ctmc|dtmc", line)):
                kind = mentioned[0].upper()
            if line[0] != "#":
                break
        else:
            raise ModelError("the file is empty")
        counts = None if stated else line.split()
        if counts and len(counts) == 3:
            raise ModelError("three counts, or none, mean a model that is not a CTMC or a DTMC")
        edges = EdgeList(state_count(counts[0]) if counts else limits.STATES)
        promised = int(counts[1]) if counts else None
        for line in _content(lines):
            source, target, rate, *action = line.split(maxsplit=3)
            edges.add(int(source), int(target), number(rate), *action)
    found = edges.edges()
    if promised not in (None, len(found.source)):
        raise ModelError(
            f"the file promises {quoted(promised)} transitions, but has {len(found.source)}"
        )
    size = edges.size if counts else int(max(x.max(initial=0) for x in found[:2])) + 1
    chain = ExplicitChain(
        size, found, {}, actions=list(edges.actions), is_discrete=kind == "DTMC", step=step
    )
    return chain, bool(kind)


def _state(text: str, chain: ExplicitChain) -> int:
    if not 0 <= (state := int(text)) < chain.size:
        raise outside(state, chain.size)
    return state


def _labels(part: _Part, chain: ExplicitChain) -> None:
    with part.lines("""0="init" 1="deadlock" ..., then 'state: numbers'""") as lines:
        first = next((x for x in lines if x[0] != "#" or x == "#DECLARATION"), "")
        if first == "#DECLARATION":
            names = {x: x for line in takewhile("#END".__ne__, lines) for x in line.split()}
        else:
            names = dict(re.findall(r'(?<!\d)(\d++)="([^"]*+)"', first))
        if not names:
            raise ModelError("it declares no labels")
        members = {name: array("i") for name in names.values()}
        for line in _content(lines):
            state, *keys = line.replace(":", " ").split()
            for key in keys:
                if key not in names:
                    raise ModelError(f"the label {quoted(key)} is not declared")
                members[names[key]].append(_state(state, chain))
    chain.labels = {name: np.asarray(states) for name, states in members.items()}


def _valuations(part: _Part, chain: ExplicitChain) -> None:
    valuations = [""] * chain.size
    with part.lines("'(variables)', then 'state:(values)'") as lines:
        variables = [x.strip()[:100] for x in next(_content(lines), "").strip("()").split(",")]
        for line in _content(lines):
            state, values = line.split(":")
            pairs = zip(variables, values.strip("() ").split(","), strict=True)
            valuations[_state(state, chain)] = ", ".join(f"{x}={y.strip()}" for x, y in pairs)
    chain.valuations = valuations


def _names(part: _Part, chain: ExplicitChain) -> None:
    with part.lines("a state's name in quotation marks") as lines:
        chain.names = [read_name(line) for line in lines]
    if len(chain.names) != chain.size:
        raise ModelError(f"it names {len(chain.names):,} states, not {chain.size:,}")


def _reward(part: _Part, chain: ExplicitChain) -> tuple[str, Array | None]:
    """The reward's name if it has one, and what each state earns per unit time or per step."""
    by_state, name = part.suffix == ".srew", ""
    entries = EdgeList(chain.size)  # of weight 1, for a reward may be negative
    amounts = array("d")
    with part.lines("'state reward'" if by_state else "'source target reward'") as lines:
        first: list[str] = []
        for line in lines:
            if titled := re.fullmatch(r'# Reward structure:? "(.+)"', line):
                name = titled[1]
            if line[0] != "#":
                first = line.split()
                break
        has_counts = len(first) == 2 and first[0] == str(chain.size)  # Storm's files have none
        promised = int(first[1]) if has_counts else None
        rest = (line.split() for line in _content(lines))
        for fields in rest if has_counts or not first else joined([first], rest):
            source, target, amount, *action = [fields[0], *fields] if by_state else fields
            entries.add(int(source), int(target), 1.0, " ".join(action) or None)
            amounts.append(number(amount))
    if promised not in (None, len(amounts)):
        raise ModelError(f"it promises {quoted(promised)} rewards, but has {len(amounts)}")
    where, values = entries.edges(), np.asarray(amounts)
    if not by_state and len(values):
        if (weights := _rewarded_weights(chain, where, list(entries.actions))) is None:
            return name, None
        with np.errstate(all="ignore"):
            values = values * weights
    return name, np.bincount(where.source, values, chain.size)


def _rewarded_weights(chain: ExplicitChain, entries: Edges, actions: list[str]) -> Array | None:
    """The rate or probability of the transitions that each line of a .trew file is for.

    PRISM writes a line for each action between two states, in the order of the .tra file, but
    leaves out those that earn nothing. So where only some are there, it is not known which.
    """
    edges, size = chain.edges, chain.size
    weights: Array = edges.matrix(size)[entries.source, entries.target]
    pairs, wanted = (x.source.astype(np.int64) * size + x.target for x in (edges, entries))
    order = np.argsort(pairs, kind="stable")
    first, last = (np.searchsorted(pairs[order], wanted, side) for side in ("left", "right"))
    _, same, counts = np.unique(wanted, return_inverse=True, return_counts=True)
    for bad in np.flatnonzero((counts[same] > last - first) & (first < last))[:1]:
        ends = f"from state {entries.source[bad]} to {entries.target[bad]}"
        raise ModelError(f"it has more rewards {ends} than there are transitions")
    taken: Counter[int] = Counter()
    for i in np.flatnonzero(last - first > 1).tolist():
        parallel = edges.take(order[first[i] : last[i]])
        if entries.label[i] != NO_LABEL:
            names = [None if x == NO_LABEL else chain.actions[x] for x in parallel.label]
            weights[i] = parallel.weight[[x == actions[entries.label[i]] for x in names]].sum()
        elif counts[same[i]] == len(parallel.weight):
            weights[i] = parallel.weight[taken[same[i]]]
            taken[same[i]] += 1
        elif counts[same[i]] > 1 or len(set(parallel.label.tolist())) > 1:
            return None
    return weights


def prism_files(chain: ExplicitChain, path: Path) -> dict[Path, Iterable[str]]:
    """The text of NAME.tra and of each companion."""
    files: dict[Path, Iterable[str]] = {
        path: _transitions_text(chain),
        path.with_suffix(".lab"): _labels_text(chain),
        path.with_suffix(".sta"): joined(["(s)\n"], (f"{i}:({i})\n" for i in range(chain.size))),
        path.with_suffix(".names"): (f"{json.dumps(name)}\n" for name in chain.names),
    }
    for position, (name, amounts) in enumerate(chain.rewards.items(), 1):
        stem = path.stem + (str(position) if len(chain.rewards) > 1 else "")
        file = path.with_name(f"{stem}.srew")
        if stem != path.stem and file.with_suffix(".tra").exists():
            raise ModelError(f"a reward would go to {file.name}, which belongs to {stem}.tra")
        files[file] = _reward_text(name, amounts)
    # With no NAME.tra yet, a reward file of that name is another model's.
    if stale := [x.name for x in _reward_files(path) if x not in files or not path.exists()]:
        raise ModelError(
            f"{listed(stale)} would be read as a reward of this model; "
            "remove it, or choose another name"
        )
    return files


def _transitions_text(chain: ExplicitChain) -> Iterator[str]:
    if chain.is_discrete:
        yield f"# Transitions (DTMC)\n{_STEP}{chain.step!r}\n"
    yield f"{chain.size} {len(chain.edges.source)}\n"
    for _, edges in chunks(chain):
        rows = zip(*(column.tolist() for column in edges[:3]), strict=True)
        yield "".join(f"{source} {target} {rate!r}\n" for source, target, rate in rows)


def _labels_text(chain: ExplicitChain) -> Iterator[str]:
    keys = {label: str(key) for key, label in enumerate(chain.labels)}
    yield " ".join(f'{key}="{label}"' for label, key in keys.items()) + "\n"
    for states, _ in chunks(chain):
        rows = zip(states, labels_by_state(chain, states), strict=True)
        yield "".join(f"{i}: {' '.join(keys[x] for x in labels)}\n" for i, labels in rows)


def _reward_text(name: str, amounts: Array) -> Iterator[str]:
    states = np.flatnonzero(amounts)
    yield f'# Reward structure "{name}"\n# State rewards\n{len(amounts)} {len(states)}\n'
    yield from (
        f"{i} {x!r}\n" for i, x in zip(states.tolist(), amounts[states].tolist(), strict=True)
    )
