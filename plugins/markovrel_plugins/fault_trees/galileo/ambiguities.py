"""Warnings for what the tools that read Galileo files do not agree on."""

from __future__ import annotations

import itertools
from collections.abc import Iterable, Mapping
from functools import cache

from markovrel_plugins.fault_trees.galileo.events import number
from markovrel_plugins.fault_trees.galileo.syntax import (
    DEPENDENCIES,
    PRIORITIES,
    RESTRICTIONS,
    SPARES,
    TreeEvent,
)
from markovrel_plugins.fault_trees.tree import below, caution, shown, some


class Ambiguities:
    """Checks on the ``events`` that bear on the top event."""

    def __init__(self, events: Mapping[str, TreeEvent], top: str):
        self._events, self._top = events, top
        self._inputs = {name: event.inputs for name, event in events.items()}
        self._below = cache(lambda name: set(below([name], self._inputs)))

    def _of_kind(self, *kinds: str) -> dict[str, TreeEvent]:
        return {name: event for name, event in self._events.items() if event.kind in kinds}

    def warn(self) -> None:
        for name, gate in self._of_kind(*SPARES).items():
            self._dormancy(name, gate)
            self._nesting(name, gate)
        self._simultaneous()
        dynamic = self._of_kind(*SPARES, *PRIORITIES, *DEPENDENCIES, *RESTRICTIONS)
        for name in below(dynamic, self._inputs):
            if number(self._events[name].values.get("repair", "0")) != 0:
                self._warn(name, "is repaired below a dynamic gate, on whose meaning tools differ")
                break

    def _warn(self, name: str, problem: str) -> None:
        caution(self._events[name].line, f"{shown(name)} {problem}")

    def _dormancy(self, name: str, gate: TreeEvent) -> None:
        if (implied := {"csp": 0, "hsp": 1}.get(gate.kind or "")) is None:
            return
        spares = {x: self._events[x] for x in below(gate.inputs[1:], self._inputs)}
        differing = [
            x
            for x, spare in spares.items()
            if spare.kind is None and "prob" not in spare.values
            if number(spare.values.get("dorm", "1")) != implied
        ]
        if differing:
            self._warn(
                name,
                f"is a {gate.kind} gate, but the dorm of {some(differing)} is not {implied}; each "
                "event's own dorm counts, and that is 1 unless it is given",
            )

    def _nesting(self, name: str, gate: TreeEvent) -> None:
        spares = self._of_kind(*SPARES)
        if inner := [x for x in below(gate.inputs[1:], self._inputs) if x in spares]:
            self._warn(
                name,
                f"has the spare gate {shown(inner[0])} among its spares, and tools differ on "
                "nested spares; here the inner gate claims a spare even while it is dormant",
            )
        ordered = self._of_kind(*PRIORITIES)
        if inner := [x for x in below(gate.inputs[1:], self._inputs) if x in ordered]:
            self._warn(
                name,
                f"has the priority gate {shown(inner[0])} among its spares, and tools differ on a "
                "spare that can no longer fail; here it is claimed like any other",
            )
        if name not in self._below(self._top):
            self._warn(name, "is not below the top event, but here it runs and claims its spares")
        for part in gate.inputs[1:]:
            within = self._below(part)
            for other, event in self._events.items():
                if other in within or event.kind in (*DEPENDENCIES, *RESTRICTIONS):
                    continue
                claimed = set(event.inputs[1:] if event.kind in SPARES else ())
                if shared := sorted(within.intersection(event.inputs) - claimed):
                    self._warn(
                        name,
                        f"has a spare that shares {shown(shared[0])} with {shown(other)}, and "
                        "tools differ on when that is dormant; here it runs whenever a gate that "
                        "is in service uses it",
                    )
                    return

    def _simultaneous(self) -> None:
        """Events that fail at one instant, where a gate can tell in which order they did."""
        dependencies = self._of_kind(*DEPENDENCIES)
        basic = [name for name, event in self._events.items() if event.kind is None]
        restricted = below(self._of_kind(*RESTRICTIONS), self._inputs)
        for name, dependency in dependencies.items():
            if held := [x for x in dependency.inputs[1:] if x in restricted]:
                self._warn(
                    name,
                    f"fails {shown(held[0])}, which a seq or mutex restricts, and tools differ on "
                    "which prevails; here it fails as soon as the restriction allows",
                )

        def struck(failed: Iterable[str]) -> frozenset[str]:
            started = (x for x in dependencies.values() if self._below(x.inputs[0]) & set(failed))
            return frozenset(name for x in started for name in x.inputs[1:])

        at_start = {x for x in basic if number(self._events[x].values.get("prob", "0")) != 0}
        batches = {frozenset(at_start): None}
        for name in basic:
            first = batch = struck([name]) - {name}
            while (wider := batch | struck(batch) - {name}) != batch:
                batch = wider
            # One failure that alone sets off another comes before it, and that is no choice.
            if len(first) > 1 or len(batch) > 2:
                batches[batch] = None
        for name, gate in self._of_kind(*PRIORITIES).items():
            for batch in batches:
                hit = [self._below(part) & batch for part in gate.inputs]
                if sum(map(bool, hit)) > 1 and len(together := sorted(set().union(*hit))) > 1:
                    self._warn_of_order(name, together)
                    break
        for (name, one), (_, other) in itertools.combinations(self._of_kind(*SPARES).items(), 2):
            for prize in sorted(set(one.inputs[1:]) & set(other.inputs[1:])):
                if together := self._race(one, other, prize, batches):
                    self._warn_of_order(name, together)
                    break

    def _race(
        self, one: TreeEvent, other: TreeEvent, prize: str, batches: Iterable[frozenset[str]]
    ) -> list[str]:
        """The events whose failure at one instant can make two gates want the same spare."""
        before = [gate.inputs[: gate.inputs.index(prize)] for gate in (one, other)]
        for first, second in itertools.product(*before):
            if first == second and first in one.inputs[1:]:
                continue  # only one of the gates can be using it
            if common := self._below(first) & self._below(second):
                return sorted(x for x in common if self._events[x].kind is None)
            for batch in batches:
                if (a := self._below(first) & batch) and (b := self._below(second) & batch):
                    return sorted(a | b)
        return []

    def _warn_of_order(self, gate: str, events: list[str]) -> None:
        self._warn(
            gate,
            f"can depend on the order of simultaneous failures, through {some(events)}; here a "
            "trigger fails before its dependents, and the rest follows the order of the file",
        )
