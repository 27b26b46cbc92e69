"""Measures at many points: in batches where the model allows, and else one point at a time.

How the points are split into tasks depends on them alone, so every executor gives the same bits.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from markovrel.core.model import CoreModel
from markovrel.errors import MarkovrelError, ModelError
from markovrel.expressions.parameters import tree_of
from markovrel.numerics.arrays import Array
from markovrel.numerics.bounded import Bounded
from markovrel.solvers.blocks import Blocks
from markovrel.solvers.blocks.parametric import ParametricBlocks
from markovrel.solvers.ctmc.parametric import LARGE, SMALL, ParametricCTMC, Unbatchable
from markovrel.solvers.groups.method import Groups
from markovrel.solvers.measures import Times
from markovrel.solvers.method import NotApplicable, Problem, Settings
from markovrel.solvers.selection import MethodSelection
from markovrel.studies.grid_results import GridResults, Outcome
from markovrel.studies.queries import Query, quiet_solver
from markovrel.support.parallel import check_executor, map_tasks

_FEWEST = 3  # points that repay a parametric chain
_TASKS, _MOST_IN_TASK = 64, 128  # for points that are solved one by one

_Compiled = ParametricCTMC | ParametricBlocks


class PointSet(NamedTuple):
    """Points of one model: their numbers in the study, and their parameters' values."""

    model: CoreModel
    numbers: Array
    columns: Mapping[str, Array]

    def take(self, chosen: Array | slice) -> PointSet:
        return PointSet(
            self.model, self.numbers[chosen], {k: x[chosen] for k, x in self.columns.items()}
        )

    def values(self, point: int) -> dict[str, Any]:
        return {name: column.item(point) for name, column in self.columns.items()}


class _Job(NamedTuple):
    """A batch, and the queries that one compiled model answers at one span of times."""

    compiled: _Compiled
    numbers: Array
    columns: Mapping[str, Array]
    queries: Sequence[Query]
    places: Array
    times: Times


@dataclass(frozen=True)
class GridEvaluation:
    queries: Sequence[Query]
    settings: Settings

    def run(self, parts: Sequence[PointSet], results: GridResults, executor: Any) -> None:
        """Fill in ``results`` for the points of these parts."""
        check_executor(executor)
        self._in_batches(parts, results, executor)
        self._one_by_one(parts, results, executor)

    def _in_batches(self, parts: Sequence[PointSet], results: GridResults, executor: Any) -> None:
        jobs = [job for part in parts for job in self._jobs(part)]
        outputs = map_tasks(_read, jobs, executor, "Solving batches") if jobs else []
        for job, readings in zip(jobs, outputs, strict=True):
            for query, reading in zip(job.queries, readings, strict=True):
                try:
                    columns = query.columns(job.compiled.model)
                except ModelError:
                    continue  # reported with the point's values when it is solved alone
                reading = reading.take((..., list(columns.values())))
                if query.probability:
                    np.clip(reading.value, 0.0, 1.0, out=reading.value)
                good = ~np.isnan(reading.value).any(axis=(1, 2))
                index, reading = job.numbers[good], reading.take(good)
                results.keep(query, index, job.places, list(columns), reading)

    def _jobs(self, part: PointSet) -> Iterator[_Job]:
        alike: dict[tuple[bool, bytes, bool, bool], list[Query]] = {}
        spans: dict[tuple[bool, bytes, bool, bool], tuple[Array, Times]] = {}
        for query in self.queries:
            for places, times in query.spans():
                by_blocks = ParametricBlocks.can_read(query.measure, times)
                key = (query.until_failure, places.tobytes(), times is None, by_blocks)
                alike.setdefault(key, []).append(query)
                spans[key] = places, times
        for key, (places, times) in spans.items():
            build = partial(self._compiled, alike[key], times)
            for compiled, group in _compiled_groups(part, build):
                size = compiled.batch_size(times)
                for start in range(0, len(group.numbers), size):
                    batch = group.take(slice(start, start + size))
                    yield _Job(compiled, batch.numbers, batch.columns, alike[key], places, times)

    def _compiled(self, queries: Sequence[Query], times: Times, part: PointSet) -> _Compiled:
        """The model compiled once for all these points, or ``Unbatchable``."""
        model, method, stops = _typical(part), self.settings.method, queries[0].until_failure
        means_suffice = times is None and method != "markov"
        problem = Problem(model, stops, self.settings)
        is_independent = method in ("auto", "blocks") and any(MethodSelection(problem, [Blocks]))
        if is_independent and ParametricBlocks.can_read(queries[0].measure, times):
            with suppress(NotApplicable):
                return ParametricBlocks(problem, part.columns, means_suffice=means_suffice)
        if method not in ("auto", "markov"):
            raise Unbatchable("another method was asked for")
        if method == "auto" and not stops:
            is_independent = any(MethodSelection(problem, [Blocks, Groups]))
        # The states after a failure hold rates to be checked, so they stay if they are few.
        if stops and not model.is_small(SMALL):
            for end in (np.min, np.max):
                model.with_parameters(**{k: float(end(x)) for k, x in part.columns.items()})
            model = model.until_failure()
        return ParametricCTMC(
            model,
            part.columns,
            until_failure=stops,
            means_suffice=means_suffice,
            most=SMALL if is_independent else LARGE,
            settings=self.settings,
        )

    def _one_by_one(self, parts: Sequence[PointSet], results: GridResults, executor: Any) -> None:
        unsolved = results.unsolved()
        left = [part.take(np.flatnonzero(unsolved[:, part.numbers].any(axis=0))) for part in parts]
        size = min(max(sum(len(part.numbers) for part in left) // _TASKS, 1), _MOST_IN_TASK)
        chunks = [x.take(slice(i, i + size)) for x in left for i in range(0, len(x.numbers), size)]
        if not chunks:
            return
        tasks = [(chunk, unsolved[:, chunk.numbers].T) for chunk in chunks]
        outputs = map_tasks(self._solve_each, tasks, executor, "Solving points")
        for chunk, outcomes in zip(chunks, outputs, strict=True):
            for point, number, outcome in outcomes:
                if executor is not None and isinstance(outcome, ModelError):
                    # The point's own values may name a family that only this program knows.
                    outcome = next(self._outcomes(chunk, point, [number]))
                results.note(self.queries[number], int(chunk.numbers[point]), outcome)

    def _solve_each(self, task: tuple[PointSet, Array]) -> list[tuple[int, int, Outcome]]:
        """The outcome of each query that is wanted at each point."""
        part, wanted = task
        part.model.with_parameters()  # a worker that lacks one of its families hands the task back
        outcomes = []
        for point, mask in enumerate(wanted):
            asked = np.flatnonzero(mask).tolist()
            found = zip(asked, self._outcomes(part, point, asked), strict=True)
            outcomes += [(point, number, outcome) for number, outcome in found]
        return outcomes

    def _outcomes(self, part: PointSet, point: int, asked: Sequence[int]) -> Iterator[Outcome]:
        solver = None
        for number in asked:
            try:
                if solver is None:
                    model = part.model.with_parameters(**part.values(point))
                    solver = quiet_solver(model, self.settings)
                yield self.queries[number].evaluate(solver)
            except MarkovrelError as error:
                yield type(error)(str(error))  # without the frames, which hold the solution


def _compiled_groups(
    part: PointSet, build: Callable[[PointSet], _Compiled]
) -> Iterator[tuple[_Compiled, PointSet]]:
    """Compiled models for as many of the points as can have one.

    A parameter that changes the chain itself, such as a number of stages, is fixed at each of its
    values in turn.
    """
    if len(part.numbers) < _FEWEST or not part.columns:
        return
    fixed = {name for name, column in part.columns.items() if column.dtype.kind != "f"}
    if not fixed:
        try:
            compiled = build(part)
        except Unbatchable as refusal:
            fixed = refusal.names
        except ModelError:
            return
        else:
            yield compiled, part
    for group in _grouped(part, fixed) if fixed else ():
        yield from _compiled_groups(group, build)


def _typical(part: PointSet) -> CoreModel:
    """The model to compile. Rules leave out what has rate zero, so they get a point's own rates."""
    model = part.model
    space = model.known_space()
    idle = (tree_of(x.timing.weight) for x in space.groups if len(x.idle)) if space else ()
    behind = model.parameters.behind(name for tree in idle for name in tree.names())
    if model.is_generated and any(
        space is None or name in behind or model.parameters.constants.get(name) in (0, 1)
        for name in part.columns
    ):
        with suppress(ModelError):
            return part.model.with_parameters(**part.values(len(part.numbers) * 2 // 3))
    return part.model


def _grouped(part: PointSet, fixed: set[str]) -> Iterator[PointSet]:
    """The points that share values of the fixed parameters, with those put into the model."""
    names = [name for name in part.columns if name in fixed]
    groups: dict[tuple[Any, ...], list[int]] = {}
    for point, row in enumerate(zip(*(part.columns[x].tolist() for x in names), strict=True)):
        groups.setdefault(row, []).append(point)
    for row, points in groups.items():
        if len(points) >= _FEWEST:
            try:
                model = part.model.with_parameters(**dict(zip(names, row, strict=True)))
            except ModelError:
                continue
            columns = {k: x[points] for k, x in part.columns.items() if k not in fixed}
            yield PointSet(model, part.numbers[points], columns)


def _read(job: _Job) -> list[Bounded]:
    measures = [query.measure for query in job.queries]
    return job.compiled.read(measures, job.times, job.columns)
