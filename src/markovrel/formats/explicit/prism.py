"""PRISM's explicit files, and Storm's dialect of them: NAME.tra and its companions."""

from __future__ import annotations

import json
import re
from array import array
from collections.abc import Iterable, Iterator
from itertools import chain as joined
from itertools import count, takewhile
from pathlib import Path

import numpy as np

from markovrel.errors import ModelError, ModelWarning, listed, located, quoted, warn
from markovrel.formats.explicit.chain import (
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
from markovrel.numerics.arrays import Array
from markovrel.support import limits

_OTHER_TYPES = re.compile(r"(?i)(?:# Transitions \()?(dtmc|mdp|pomdp|ma|ctmdp|idtmc|imdp|lts)\)?")


def read_prism(path: Path) -> ExplicitChain:
    """The chain in a .tra file and in those beside it that have the same stem."""
    chain, is_declared = _transitions(path)
    readers = {".lab": _labels, ".sta": _valuations, ".names": _names}
    for suffix, reader in readers.items():
        if (file := path.with_suffix(suffix)).exists():
            with located(file.name):
                reader(file, chain)
    files = _reward_files(path)
    check_reward_count([file.name for file in files], chain.size)
    for file in files:
        with located(file.name):
            name, amounts = _reward(file, chain)
        name = name or "reward" + file.stem.removeprefix(path.stem)
        chain.rewards[name] = chain.rewards.get(name, 0.0) + amounts
    exits = np.bincount(chain.edges.source, chain.edges.weight, chain.size)
    if not is_declared and not chain.names and np.allclose(exits, 1, rtol=0, atol=1e-6):
        warn(
            f"{path}: every state's rates sum to 1, as in a discrete-time chain; "
            "they were read as rates",
            ModelWarning,
        )
    return chain


def _reward_files(path: Path) -> list[Path]:
    """NAME.srew and NAME.trew; or NAME1.srew, NAME2.srew and so on."""
    files: list[Path] = []
    for suffix in (".srew", ".trew"):
        numbered = (path.with_name(f"{path.stem}{i}{suffix}") for i in count(1))
        # NAME1.srew belongs to NAME1.tra, if there is one.
        ours = takewhile(lambda x: x.exists() and not x.with_suffix(".tra").exists(), numbered)
        files += [single] if (single := path.with_suffix(suffix)).exists() else ours
    return files


def _content(lines: NumberedLines) -> Iterator[str]:
    return (line for line in lines if line[0] != "#")


def _transitions(path: Path) -> tuple[ExplicitChain, bool]:
    """The chain without labels, and whether the file says that it is in continuous time."""
    with NumberedLines(path, "'states transitions', then 'source target rate'") as lines:
        is_declared = False
        for line in lines:
            if other := _OTHER_TYPES.fullmatch(line):
                raise ModelError(
                    f"the model is of type {other[1].upper()}; only a CTMC can be read"
                )
            is_declared |= "ctmc" in line.casefold()
            if line[0] != "#":
                break
        else:
            raise ModelError("the file is empty")
        counts = None if line.casefold() == "ctmc" else line.split()
        if counts and len(counts) == 3:
            raise ModelError("three counts, or none, mean a model that is not a CTMC")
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
    return ExplicitChain(size, found, {}, actions=list(edges.actions)), is_declared


def _state(text: str, chain: ExplicitChain) -> int:
    if not 0 <= (state := int(text)) < chain.size:
        raise outside(state, chain.size)
    return state


def _labels(path: Path, chain: ExplicitChain) -> None:
    with NumberedLines(path, """0="init" 1="deadlock" ..., then 'state: numbers'""") as lines:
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


def _valuations(path: Path, chain: ExplicitChain) -> None:
    valuations = [""] * chain.size
    with NumberedLines(path, "'(variables)', then 'state:(values)'") as lines:
        variables = [x.strip()[:100] for x in next(_content(lines), "").strip("()").split(",")]
        for line in _content(lines):
            state, values = line.split(":")
            pairs = zip(variables, values.strip("() ").split(","), strict=True)
            valuations[_state(state, chain)] = ", ".join(f"{x}={y.strip()}" for x, y in pairs)
    chain.valuations = valuations


def _names(path: Path, chain: ExplicitChain) -> None:
    with NumberedLines(path, "a state's name in quotation marks") as lines:
        chain.names = [read_name(line) for line in lines]
    if len(chain.names) != chain.size:
        raise ModelError(f"it names {len(chain.names):,} states, not {chain.size:,}")


def _reward(path: Path, chain: ExplicitChain) -> tuple[str, Array]:
    """The reward's name if it has one, and what each state earns per unit time."""
    by_state, name = path.suffix == ".srew", ""
    entries = EdgeList(chain.size)  # of weight 1, for a reward may be negative
    amounts = array("d")
    with NumberedLines(path, "'state reward'" if by_state else "'source target reward'") as lines:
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
            source, target, amount = [fields[0], *fields] if by_state else fields
            entries.add(int(source), int(target), 1.0)
            amounts.append(number(amount))
    if promised not in (None, len(amounts)):
        raise ModelError(f"it promises {quoted(promised)} rewards, but has {len(amounts)}")
    where, values = entries.edges(), np.asarray(amounts)
    if not by_state and len(values):
        with np.errstate(all="ignore"):
            values = values * chain.edges.matrix(chain.size)[where.source, where.target]
    return name, np.bincount(where.source, values, chain.size)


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
