"""The graph of a chain: reachability, closed classes and breadth-first levels."""

from __future__ import annotations

import numpy as np
from scipy import sparse
from scipy.sparse import csgraph

from markovrel.numerics.arrays import DENSE, Array, Sparse
from markovrel.numerics.jit import kernel
from markovrel.numerics.products import pattern_of

_MOST_LEVELS = 2_000
_MANY_EDGES = 100_000
_MOST_PASSES = 8  # over states that are nearly in breadth-first order


def adjacency(size: int, source: Array, target: Array) -> Sparse:
    """The matrix with a true entry for each edge."""
    return sparse.csr_array((np.ones(len(source), dtype=bool), (source, target)), (size, size))


def _is_large(graph: Sparse) -> bool:
    return bool(graph.nnz > _MANY_EDGES and graph.shape[0] > DENSE)


def reachable(graph: Sparse, starts: Array) -> Array:
    """A mask of the states that can be reached from those where ``starts`` is true."""
    if _is_large(graph) and graph.format == "csc":
        found = starts.astype(bool)
        if any(not _spread(found, *pattern_of(graph)) for _ in range(_MOST_PASSES)):
            return found
    found = np.zeros(len(starts), dtype=bool)
    found[breadth_first_order(graph, starts)] = True
    return found


@kernel
def _spread(found: Array, pointers: Array, sources: Array) -> bool:
    """Mark in turn each state that has a marked source, and say whether any was new."""
    is_changed = False
    for i in range(len(found)):
        if not found[i]:
            for k in range(pointers[i], pointers[i + 1]):
                if found[sources[k]]:
                    found[i] = is_changed = True
                    break
    return is_changed


def breadth_first_order(graph: Sparse, starts: Array, *, everything: bool = False) -> Array:
    """The reachable states, nearest first; with ``everything``, the others after them."""
    size, roots = len(starts), np.flatnonzero(starts)
    if len(roots) == 1:
        order = csgraph.breadth_first_order(graph, roots[0], return_predecessors=False)
    else:
        graph = sparse.csr_array(graph)
        indices = np.concatenate([graph.indices, roots]).astype(np.int32)
        pointers = np.append(graph.indptr, len(indices)).astype(np.int32)
        graph = sparse.csr_array((np.ones(len(indices)), indices, pointers), (size + 1, size + 1))
        order = csgraph.breadth_first_order(graph, size, return_predecessors=False)[1:]
    return (
        np.append(order, np.setdiff1d(np.arange(size), order)) if everything else np.asarray(order)
    )


def closed_classes(graph: Sparse) -> Array:
    """For each state, the number of its closed class, or −1 if the state is transient."""
    if _is_large(graph) and (quick := _usual_classes(graph.T.tocsr())) is not None:
        return quick
    # A graph and its reverse have the same components, so take whichever needs no conversion.
    rows = graph.T if graph.format == "csc" else graph
    count, component = csgraph.connected_components(rows, connection="strong")
    closed = np.ones(count, dtype=bool)
    if count > 1:
        edges = graph.tocoo(copy=False)
        source = component[edges.row]
        closed[source[source != component[edges.col]]] = False
    classes: Array = np.where(closed, np.cumsum(closed) - 1, -1)[component]
    return classes


def _usual_classes(incoming: Sparse) -> Array | None:
    """One search shows that a chain is irreducible, or that it ends in absorbing states."""
    pattern = pattern_of(incoming)
    ends = ~_is_source(*pattern)
    if ends.any():
        return np.where(ends, np.cumsum(ends) - 1, -1) if _all_lead_to(ends, *pattern) else None
    ends[0] = True
    is_irreducible = is_breadth_first(incoming, ends) and _all_lead_to(ends, *pattern)
    return np.zeros(len(ends), dtype=int) if is_irreducible else None


@kernel
def _is_source(pointers: Array, sources: Array) -> Array:
    found = np.zeros(len(pointers) - 1, np.bool_)
    for k in range(len(sources)):
        found[sources[k]] = True
    return found


@kernel
def _all_lead_to(ends: Array, pointers: Array, sources: Array) -> bool:
    size, count = len(ends), 0
    seen, queue = np.zeros(size, np.bool_), np.empty(size + 1, np.uint32)
    for i in range(size):  # one pass in order often finds them all, and is kinder to the cache
        if ends[i] or seen[i]:
            seen[i], queue[count] = True, i
            count += 1
            for k in range(pointers[i], pointers[i + 1]):
                seen[sources[k]] |= sources[k] > i
    if count == size:
        return True
    for head in range(size):
        if head == count:
            return False
        for k in range(pointers[queue[head]], pointers[queue[head] + 1]):
            queue[count] = j = sources[k]
            count += not seen[j]
            seen[j] = True
    return True


def _earliest_sources(incoming: Sparse) -> Array:
    """For each state, the lowest-numbered state that leads to it, or itself if that is lower.

    Each row's lowest index should come first.
    """
    own = np.arange(incoming.shape[0], dtype=np.int32)
    if incoming.nnz:
        starts, ends = incoming.indptr[:-1], incoming.indptr[1:]
        np.minimum(own, incoming.indices.take(starts, mode="clip"), out=own, where=ends > starts)
    return own


def is_breadth_first(incoming: Sparse, starts: Array) -> bool:
    """Whether each state is a start, or is reached from one with a lower number."""
    own = np.arange(len(starts), dtype=np.int32)
    return bool(starts[_earliest_sources(incoming) == own].all())


def level_edges(incoming: Sparse) -> Array:
    """Where each level begins, and the size. Thin levels are merged if there are very many."""
    size = incoming.shape[0]
    sources = _earliest_sources(incoming)
    sources[sources == np.arange(size, dtype=np.int32)] = 0
    reach = np.maximum.accumulate(sources)
    edges = [0, 1]
    while edges[-1] < size:
        least = 1 if len(edges) < _MOST_LEVELS else size // _MOST_LEVELS + 1
        edges.append(max(int(reach.searchsorted(np.int32(edges[-1]))), edges[-1] + least))
    return np.asarray(np.minimum(edges, size))
