"""A program and a question about it, laid out in the arrays that the engine takes."""

from __future__ import annotations

import hashlib
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from markovrel.definitions.dates import Dates
from markovrel.distributions.base import Distribution, has_atoms
from markovrel.numerics.arrays import Array
from markovrel.solvers.simulation.engine import layout as at
from markovrel.solvers.simulation.engine.batch import run_batch
from markovrel.solvers.simulation.engine.layout import Machine
from markovrel.solvers.simulation.expressions import NodeGraph
from markovrel.solvers.simulation.hazards import Sampler
from markovrel.solvers.simulation.intensity import intensity_table
from markovrel.solvers.simulation.program import Counter, Program
from markovrel.statespace.varying import VaryingRate

MOST_EVENTS = 10_000_000  # in one run
NEVER = 1e30  # a rate that uses t and has not fired by then never does
_STATE = ("run", "nodes", "clocks", "counters", "tree", "rings", "slots")


def plain_levels() -> Array:
    """Levels of importance with no oversampling."""
    levels = np.zeros(at.LEVELS + 1, at.LEVEL)
    levels["oversampling"] = levels["stride"] = 1
    return levels


@dataclass(frozen=True)
class Experiment:
    """What runs are to measure: ``counters`` over the nodes of ``graph``, at or up to ``times``.

    ``stop``, ``home`` and ``importance`` are nodes; with the last there is splitting, by
    ``levels``. With ``columns``, the one counter names the column in which time is counted.
    ``start`` is when a window opens, or the width of the ``windows`` for rates. Rates that use t
    are tabulated up to ``reach`` if the last time is infinite.
    """

    program: Program
    graph: NodeGraph
    counters: Sequence[Counter]
    times: Array
    seed: int
    stop: int | None = None
    mode: int = at.AMOUNTS
    start: float = 0.0
    windows: Array | None = None
    home: int | None = None
    columns: int = 0
    importance: int | None = None
    levels: Array = field(default_factory=plain_levels)
    most_events: int = MOST_EVENTS
    truncate: bool = False
    reach: float = 1.0

    @property
    def horizon(self) -> float:
        return float(self.times[-1]) + self.start * (self.mode == at.RATES)


@dataclass(frozen=True)
class Assembled:
    """The arrays of an experiment. They are all that a worker needs, and no run changes them."""

    arrays: dict[str, Array]
    columns: int
    states: int  # in which time is counted
    most_outcomes: int

    def with_job(self, **fields: Any) -> Assembled:
        job = self.arrays["job"].copy()
        for name, value in fields.items():
            job[name] = value
        return replace(self, arrays=self.arrays | {"job": job})

    def run(self, numbers: Array) -> tuple[Machine, int]:
        """The machine after the runs with these numbers, and the work that they took."""
        arrays, job = dict(self.arrays), self.arrays["job"][0]
        sizes = [-(-arrays[name].nbytes // 8) for name in _STATE]
        memory = np.zeros(sum(sizes), np.uint64)
        for name, part in zip(_STATE, np.split(memory, np.cumsum(sizes)[:-1]), strict=True):
            given = self.arrays[name]
            arrays[name] = part.view(np.uint8)[: given.nbytes].view(given.dtype)
            arrays[name].view(np.uint8)[:] = given.view(np.uint8)
        watchers = len(arrays["clocks"]) + len(arrays["counters"])
        changes = 2 * len(arrays["updates"]) + 2 * len(arrays["slots"]) + 2
        depth = at.LEVELS + 3 if job["splitting"] else 0
        shape = len(numbers), len(arrays["times"]) + 1, self.columns
        arrays["levels"] = arrays["levels"].copy()
        machine = Machine(
            **arrays,
            memory=memory,
            frames=np.empty((1 + depth, len(memory)), np.uint64),
            run_numbers=np.ascontiguousarray(numbers, dtype=np.int64),
            status=np.zeros(1, at.STATUS),
            stale=np.empty(watchers, np.uint32),
            is_stale=np.zeros(watchers, bool),
            stack=np.empty(len(arrays["users"]) + 1, at.CHANGE),
            staged=np.empty(changes, at.CHANGE),
            journal=np.empty(changes, at.CHANGE),
            scratch=np.empty(2 * len(arrays["operands"]) + 2),
            retrials=np.empty(depth * (self.most_outcomes + 2), at.RETRIALS),
            rates=np.zeros(shape),
            amounts=np.zeros(shape),
            results=np.zeros(len(numbers), at.RESULT),
            spent=np.zeros(self.states),
            taken=np.zeros(len(arrays["outcomes"]) if job["truncate"] else 0, bool),
            fixed_gains=np.zeros((2, watchers)),
        )
        return machine, run_batch(machine)


def assemble(experiment: Experiment) -> Assembled:
    program, graph, counters = experiment.program, experiment.graph.copy(), experiment.counters
    times, count = np.array(experiment.times, dtype=float), len(program.timers)
    endless = experiment.horizon == np.inf
    reach = experiment.reach if endless else max(experiment.horizon, 1e-90) * (1 + 4 * at.INSTANT)
    clocks = _clocks(program, graph, reach)
    counting = [i + 1 for i, counter in enumerate(counters) if counter.per_firing]
    job = _one(
        at.JOB,
        horizon=experiment.horizon,
        reach=reach if endless and program.varying and reach < NEVER else np.inf,
        start=experiment.start,
        seed=np.random.SeedSequence(experiment.seed).generate_state(1, np.uint64)[0],
        mode=experiment.mode,
        most_events=experiment.most_events,
        clocks=count,
        variables=len(graph.variables),
        counting=max(counting, default=0),
        down=program.down,
        stop=graph.constant(0) if experiment.stop is None else experiment.stop,
        home=graph.constant(1) if experiment.home is None else experiment.home,
        importance=graph.constant(0) if experiment.importance is None else experiment.importance,
        invalid=program.invalid,
        state=program.state,
        each=experiment.columns > 0,
        truncate=experiment.truncate,
        splitting=experiment.importance is not None,
    )
    watched = [(x, i) for i, timer in enumerate(program.timers) for x in (timer.guard, timer.pace)]
    watched += [(counter.node, count + i) for i, counter in enumerate(counters)]
    nodes, operands, users = _nodes(graph, watched)
    windows = [times if experiment.windows is None else experiment.windows]
    if experiment.mode == at.RATES:
        windows += [np.broadcast_to(rate(times), times.shape) for rate in program.varying]
    per_label = [counter.per_label for counter in counters]
    arrays = {
        "run": _one(at.RUN, weight=1, draw=count, pending=-1),
        "nodes": nodes,
        "clocks": clocks,
        "counters": np.array([(0, 0, x.per_failure, x.node) for x in counters], at.COUNTER),
        "tree": _tournament(count),
        "rings": np.zeros(int(program.queues["size"].sum()), np.uint32),
        "operands": operands,
        "users": users,
        "numbers": np.concatenate([[], *graph.numbers]),
        "job": job,
        "times": times,
        "windows": np.array(windows, dtype=float),
        "per_label": np.array(per_label, dtype=float).reshape(
            len(counters), len(program.labels) + 1
        ),
        "levels": experiment.levels,
    }
    for name in ("slots", "outcomes", "updates", "queues", "rows", "first_row"):
        arrays[name] = getattr(program, name)
    states = max(len(program.first_row) - 1, 0) if experiment.mode == at.WINDOW else 0
    return Assembled(arrays, experiment.columns or len(counters), states, program.most_outcomes)


def _one(dtype: np.dtype[Any], **fields: Any) -> Array:
    record = np.zeros(1, dtype)
    for name, value in fields.items():
        record[name] = value
    return record


def _tournament(clocks: int) -> Array:
    """A tree in which no clock is due."""
    leaves = 1 << max(clocks - 1, 1).bit_length()
    tree = np.zeros(2 * leaves, at.ENTRY)
    tree["due"], tree["clock"][leaves:] = np.inf, np.arange(leaves)
    return tree


def _clocks(program: Program, graph: NodeGraph, reach: float) -> Array:
    rows, varying = [], 0
    places: dict[int, int] = {}
    streams: dict[str, int] = {}
    for number, timer in enumerate([*program.timers, *program.draws]):
        law, is_draw = timer.law, number >= len(program.timers)
        sampler, fixed = Sampler(at.EXPONENTIAL), is_draw
        if isinstance(law, Distribution):
            sampler, fixed = program.samplers[law], has_atoms(law)
        elif isinstance(law, VaryingRate):
            varying += 1
            sampler = Sampler(at.INTENSITY, 1.0, varying, intensity_table(law, reach))
        elif isinstance(law, Dates):
            dates = np.array([law.first or law.once])
            sampler, fixed = Sampler(at.DATES, law.period or 0.0, 0.0, dates), True
        kind, scale, shape, table = sampler
        if kind != at.TABULATED or id(table) not in places:
            places[id(table)] = graph.store(table)
        name = timer.stream or timer.name
        streams[name] = streams.get(name, 0) + 1
        digest = hashlib.blake2b(f"{name} {streams[name]}".encode(), digest_size=8).digest()
        remembers = at.INTENSITY < kind < at.DATES or (timer.irreversible and kind < at.DATES)
        rows.append(
            (
                *(0, 0, 0, 0, 0, scale, shape, int.from_bytes(digest, "little"), 0, kind),
                *(timer.guard, timer.pace, timer.first, timer.last),
                *(places[id(table)], table.shape[1], 0, 0, fixed, is_draw, timer.shares),
                *(remembers, timer.counted and not is_draw, timer.in_order),
            )
        )
    return np.array(rows, at.CLOCK)


def _nodes(graph: NodeGraph, watched: list[tuple[int, int]]) -> tuple[Array, Array, Array]:
    """The nodes, their operands, and their users. ``watched`` pairs nodes with watchers."""
    nodes = np.zeros(len(graph.nodes), at.NODE)
    kinds, lists, nodes["low"], nodes["high"], nodes["table"] = zip(*graph.nodes, strict=True)
    lengths = np.array([len(operands) for operands in lists])
    nodes["kind"], nodes["value"], nodes["last"] = kinds, nodes["low"], np.cumsum(lengths)
    nodes["first"] = nodes["last"] - lengths
    operands = np.array([(weight, x) for own in lists for x, weight in own], at.OPERAND)
    users = np.zeros(len(operands) + len(watched), at.USER)
    used, watchers = np.array(watched, dtype=int).reshape(-1, 2).T
    users["weight"][: len(operands)], users["is_watcher"][len(operands) :] = operands["weight"], 1
    users["number"] = np.append(np.repeat(np.arange(len(nodes)), lengths), watchers)
    used = np.append(operands["node"], used)
    order = np.argsort(used, kind="stable")
    ends = np.searchsorted(used[order], np.arange(len(nodes) + 1))
    nodes["first_user"], nodes["last_user"] = ends[:-1], ends[1:]
    return nodes, operands, users[order]
