"""Each state's column: working states in the order of their degradation, then the down states."""

from __future__ import annotations

import math
from collections import deque
from collections.abc import Callable, Iterable
from typing import NamedTuple

from markovrel.render.diagrams.content import Content

_MOST_HUBS = 6

Ranks = dict[int, int]


class Columns(NamedTuple):
    """``hubs`` are the states that many others lead to, each with those others."""

    of: Ranks
    hubs: dict[int, list[int]]


class Graph:
    """Which states follow which, without self-loops."""

    def __init__(self, content: Content):
        self.nodes = content.nodes
        self.links = list(
            dict.fromkeys((x.source, x.target) for x in content.arrows if x.source != x.target)
        )
        self.after: list[list[int]] = [[] for _ in self.nodes]
        self.before: list[list[int]] = [[] for _ in self.nodes]
        for source, target in self.links:
            self.after[source].append(target)
            self.before[target].append(source)
        self.down = [i for i, node in enumerate(self.nodes) if node.kind == "down"]
        self.working = [i for i, node in enumerate(self.nodes) if node.kind != "down"]


def column_choices(graph: Graph) -> list[Columns]:
    """A few sensible ways to give out columns, of which the tidiest is kept."""
    hubs = _hubs(graph, _shortest(graph, graph.working, _roots(graph)))
    families = {graph.nodes[hub].family for hub in hubs}
    waiting = [i for i in graph.working if graph.nodes[i].family in families]
    working = [i for i in graph.working if i not in waiting]
    hubs = {hub: [i for i in sources if i in working] for hub, sources in hubs.items()}
    choices: list[Columns] = []
    for first, later in ((_shortest, _shortest), (_longest, _shortest), (_by_family, _by_family)):
        columns = first(graph, working, _roots(graph))
        for tier in (waiting, graph.down):
            entries = [i for i in tier if any(x in columns for x in graph.before[i])]
            offset = max(columns.values(), default=-1) + 1
            columns |= {i: offset + x for i, x in later(graph, tier, entries).items()}
        choice = Columns(columns, {hub: sources for hub, sources in hubs.items() if sources})
        if choice not in choices:
            choices.append(choice)
    return choices


def _roots(graph: Graph) -> list[int]:
    """What comes first: the initial state, unless the first declared is further from failure."""
    starts = [i for i in graph.working if graph.nodes[i].start is not None]
    if not starts:
        return graph.working[:1]
    distance = _spread(dict.fromkeys(graph.down, 0), lambda i: graph.before[i])
    first = graph.working[0]
    if distance.get(first, 0) > distance.get(starts[0], math.inf):
        return [first]
    return [i for i in starts if graph.nodes[i].family == graph.nodes[starts[0]].family]


def _spread(ranks: Ranks, following: Callable[[int], Iterable[int]]) -> Ranks:
    """The ranks, extended breadth first."""
    ranks, queue = dict(ranks), deque(ranks)
    while queue:
        state = queue.popleft()
        for other in following(state):
            if other not in ranks:
                ranks[other] = ranks[state] + 1
                queue.append(other)
    return ranks


def _shortest(graph: Graph, tier: list[int], roots: list[int]) -> Ranks:
    """Columns by the fewest transitions from a root."""
    members = set(tier)
    lone = [i for i in tier if not graph.after[i] and not graph.before[i]]
    height = max(5, math.isqrt(len(lone)))
    ranks = {i: position // height for position, i in enumerate(lone)}
    ranks |= {root: 0 for root in roots if root in members}
    while True:
        ranks = _spread(ranks, lambda i: members.intersection(graph.after[i]))
        left = next((i for i in tier if i not in ranks), None)
        if left is None:
            return ranks
        ranks[left] = min((ranks[i] + 1 for i in graph.after[left] if i in ranks), default=0)


def _longest(graph: Graph, tier: list[int], roots: list[int]) -> Ranks:
    """As ``_shortest``, but a state that is also reached by way of another comes after it."""
    ranks = _shortest(graph, tier, roots)
    done: Ranks = {}
    for state in sorted(ranks, key=lambda i: (ranks[i], i)):
        done[state] = max([ranks[state], *(done[i] + 1 for i in graph.before[state] if i in done)])
    return done


def _by_family(graph: Graph, tier: list[int], roots: list[int]) -> Ranks:
    """As ``_shortest``, but the stages of one state share a column."""
    ranks = _shortest(graph, tier, roots)
    least: dict[str, int] = {}
    for state in sorted(ranks, key=ranks.__getitem__):
        least.setdefault(graph.nodes[state].family, ranks[state])
    order = sorted(set(least.values()))
    return {i: order.index(least[graph.nodes[i].family]) for i in tier}


def _hubs(graph: Graph, ranks: Ranks) -> dict[int, list[int]]:
    """The outages and pending states that can be entered at many steps of degradation."""
    up = [i for i in graph.working if graph.nodes[i].kind == "up" and not _is_pending(graph, i)]
    hubs = {}
    for state, node in enumerate(graph.nodes):
        sources = [i for i in graph.before[state] if i in up]
        spread = len({ranks[i] for i in sources}) > 1
        many = len(sources) > 2 or 2 * len(sources) > len(up)
        answered = sum(i in graph.after[state] for i in sources) > 1
        if state not in up and node.start is None and spread and many and not answered:
            hubs[state] = sources
    entries = [i for i in graph.down if any(x in up for x in graph.before[i])]
    if sum(i not in hubs for i in entries) > 1:  # branches would only cross the others' arrows
        hubs = {hub: sources for hub, sources in hubs.items() if len(sources) > 2}
    if entries and all(i in hubs for i in entries):
        # Something should end the main row: the one that is least like a hub, if it is small.
        last = min(entries, key=lambda i: len(hubs[i]))
        if len(hubs[last]) < 3:
            del hubs[last]
    largest = sorted(hubs, key=lambda i: -len(hubs[i]))[:_MOST_HUBS]
    return {hub: hubs[hub] for hub in hubs if hub in largest}


def _is_pending(graph: Graph, state: int) -> bool:
    return graph.nodes[state].stage and " (pending" in graph.nodes[state].family
