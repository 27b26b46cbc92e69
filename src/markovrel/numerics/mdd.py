"""Functions of independent discrete variables, as multi-valued decision diagrams (MDDs).

A diagram has a table for each variable that it depends on, in order: ``table[node, value]`` is the
node of the next table, and after the last one an index into the results. It is reduced, so equal
functions have equal tables. With independent variables, the probability of a result is a sum of
products, so nothing is subtracted (for two values: Bryant, IEEE Trans. Computers 35, 1986).
"""

from __future__ import annotations

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass

import numpy as np
from scipy import sparse

from markovrel.errors import TooManyStates
from markovrel.numerics.arrays import Array

_MOST_ENTRIES = 3_000_000  # in the tables of one diagram, before it is reduced

Change = tuple[int, int, int]  # a variable, and its value before and after


@dataclass(frozen=True, eq=False)
class MDD:
    tables: Mapping[int, Array]
    results: Array

    @classmethod
    def constant(cls, value: float) -> MDD:
        return cls({}, np.array([float(value)]))

    @classmethod
    def of_one(cls, variable: int, results: Array) -> MDD:
        """The function that has these results for the values 0, 1, ... of one variable."""
        return _reduced({variable: np.arange(len(results))[None]}, results)

    def __eq__(self, other: object) -> bool:
        return (
            isinstance(other, MDD)
            and list(self.tables) == list(other.tables)
            and all(map(np.array_equal, self.tables.values(), other.tables.values()))
            and np.array_equal(self.results, other.results)
        )

    def expectation(self, amounts: Array, chances: Mapping[int, Array]) -> Array:
        """The mean of an amount for each result. ``chances`` are of shape (values, columns)."""
        means = amounts[:, None]
        for variable, table in reversed(list(self.tables.items())):
            means = sum(
                means[nodes] * p for nodes, p in zip(table.T, chances[variable], strict=True)
            )  # type: ignore[assignment]
        return np.asarray(means[0])

    def certain(self, chosen: Array) -> dict[int, Array]:
        """For each variable, the values that alone make sure of one of the ``chosen`` results."""
        found = {}
        for variable, table in reversed(list(self.tables.items())):
            found[variable], chosen = (np.asarray(chosen[table].all(axis=i)) for i in (0, 1))
        return found


def apply(function: Callable[..., Array], *diagrams: MDD) -> MDD:
    """The diagram of a function, which takes arrays, of the results of these diagrams."""
    nodes, tables, entries = np.zeros((1, len(diagrams)), dtype=np.int64), {}, 0
    for variable in sorted({variable for x in diagrams for variable in x.tables}):
        own = [x.tables.get(variable) for x in diagrams]
        width = next(table.shape[1] for table in own if table is not None)
        if (entries := entries + len(nodes) * width) > _MOST_ENTRIES:
            raise TooManyStates(f"its decision diagram has more than {_MOST_ENTRIES:,} entries")
        children = [
            np.repeat(column, width) if table is None else table[column].ravel()
            for column, table in zip(nodes.T, own, strict=True)
        ]
        nodes, position = _distinct_rows(np.column_stack(children))
        tables[variable] = position.reshape(-1, width)
    results = function(*(x.results[column] for x, column in zip(diagrams, nodes.T, strict=True)))
    return _reduced(tables, np.broadcast_to(results, len(nodes)))


def _distinct_rows(rows: Array) -> tuple[Array, Array]:
    """As ``np.unique`` along the first axis, which is many times slower."""
    order = np.lexsort(rows.T)
    is_new = np.append(True, (np.diff(rows[order], axis=0) != 0).any(axis=1))
    position = np.empty(len(rows), dtype=np.int64)
    position[order] = np.cumsum(is_new) - 1
    return rows[order[is_new]], position


def _reduced(tables: Mapping[int, Array], results: Array) -> MDD:
    results, number = np.unique(np.asarray(results, dtype=float), return_inverse=True)
    kept = {}
    for variable, table in reversed(list(tables.items())):
        table = number[table]
        if (table == table[:, :1]).all():
            number = table[:, 0]
        else:
            kept[variable], number = _distinct_rows(table)
    return MDD(dict(reversed(kept.items())), results)


class Crossings:
    """The ways in which a change of one variable takes a diagram into a set of its results.

    It follows pairs of nodes, for before and after the change. ``changes`` keeps those of the given
    ones that can cross at all.
    """

    def __init__(self, diagram: MDD, chosen: Array, changes: Sequence[Change]):
        self._diagram = diagram
        pairs = np.empty((0, 2), dtype=np.int64)
        self._steps: list[tuple[int, Array, dict[Change, Array]]] = []
        for variable, table in diagram.tables.items():
            own = [change for change in changes if change[0] == variable]
            onward = np.stack([table[pairs[:, 0]], table[pairs[:, 1]]], axis=-1).reshape(-1, 2)
            rows = np.concatenate([onward, *(table[:, change[1:]] for change in own)])
            if len(rows) > _MOST_ENTRIES:
                raise TooManyStates(f"its decision diagram has more than {_MOST_ENTRIES:,} entries")
            count = len(pairs)
            pairs, position = _distinct_rows(rows) if len(rows) else (rows, rows[:, 0])
            begun = position[len(onward) :].reshape(len(own), len(table))
            moves = position[: len(onward)].reshape(count, table.shape[1])
            self._steps.append((variable, moves, dict(zip(own, begun, strict=True))))
        self._crosses = ~chosen[pairs[:, 0]] & chosen[pairs[:, 1]]
        self.changes, can_cross = [], self._crosses
        for _, moves, starts in reversed(self._steps):
            self.changes += [change for change, index in starts.items() if can_cross[index].any()]
            can_cross = np.asarray(can_cross[moves].any(axis=1))

    def rate(self, chances: Mapping[int, Array], flows: Mapping[Change, Array]) -> Array:
        """Σ over the changes of their rate of flow × the chance that the others let it cross."""
        reached, total = list(self._reached(chances)), 0.0
        crosses = self._crosses[:, None] * 1.0
        for (variable, moves, starts), here in zip(self._steps[::-1], reached[::-1], strict=True):
            for change in starts.keys() & flows.keys():
                total = total + flows[change] * (here * crosses[starts[change]]).sum(axis=0)
            shares = zip(moves.T, chances[variable], strict=True)
            crosses = sum(crosses[pairs] * p for pairs, p in shares)  # type: ignore[assignment]
        return np.asarray(total)

    def _reached(self, chances: Mapping[int, Array]) -> Iterator[Array]:
        """For each table, the chance of each of its nodes."""
        here = np.ones((1, 1))
        for variable, table in self._diagram.tables.items():
            yield here
            mass = (here[:, None] * chances[variable]).reshape(table.size, -1)
            here = (
                sparse.csr_array((np.ones(table.size), (table.ravel(), np.arange(table.size))))
                @ mass
            )
