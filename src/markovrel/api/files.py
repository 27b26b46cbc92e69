"""Models to and from files, dicts and graphs."""

from __future__ import annotations

import os
from collections.abc import Iterable, Mapping
from typing import TYPE_CHECKING, Any

from markovrel.api.model import Model, unwrap, wrap
from markovrel.formats import arrays, files, graphs
from markovrel.formats.document import document_of, model_of_document

if TYPE_CHECKING:
    import networkx as nx


def load(
    path: str | os.PathLike[str],
    *,
    down: str | int | Iterable[str | int] | None = None,
    initial: str | int | Mapping[Any, float | str] | None = None,
    parameters: Mapping[str, Any] | None = None,
    step: float | str | None = None,
    time_unit: str | None = None,
    encoding: str | None = None,
) -> Model:
    """Read a model from a file.

    Parameters
    ----------
    path : str or path
        A .toml, .json, .csv, .tsv, .txt, .xlsx, .drn or .tra file, or one in the format of a
        plug-in, such as the PRISM language.
    down : str, int or list, optional
        The down states of a file that does not say. For .drn and .tra, labels and conditions do
        as well.
    initial : str, int or mapping, optional
        The initial state, in place of the file's.
    parameters : mapping, optional
        New values for the file's parameters, and for those that it uses but does not define.
    step : float or str, optional
        The time between the steps of a discrete-time chain. It says that a matrix, or a .tra file
        with no type, holds probabilities.
    time_unit : str, optional
        The model's unit of time, to which a table's units are converted.
    encoding : str, optional
        The encoding of a text file, such as "cp1251", where it is not Unicode or Windows-1252.

    Returns
    -------
    Model
        The model in the file.

    Examples
    --------
    >>> mr.save(mr.build("standby"), "standby.toml")
    >>> mr.load("standby.toml", parameters={"lam": 1e-3})
    <Model 'standby': 6 states, 14 transitions>
    """
    return wrap(files.load(**locals()))


def save(model: Model, path: str | os.PathLike[str], *, fit: int | None = None) -> None:
    """Write a model to a file, whole or not at all.

    Parameters
    ----------
    model : Model
        The model to write.
    path : str or path
        Its suffix chooses the format. TOML and JSON keep everything. Tables list a generated
        model's states one by one. A .drn or .tra file holds a Markov chain in numbers, with
        phase-type times as stages.
    fit : int, optional
        How many stages to fit to each time that is no phase type. With it, every format gets the
        model with its stages as states.

    Examples
    --------
    >>> mr.save(mr.build("standby"), "standby.json")
    >>> mr.load("standby.json") == mr.build("standby")
    True
    """
    files.save(unwrap(model, "save"), path, fit=fit)


def from_dict(document: Mapping[str, Any]) -> Model:
    """Make a model from plain data.

    Parameters
    ----------
    document : mapping
        The keys of a model file.

    Returns
    -------
    Model
        The model that it describes.

    Examples
    --------
    >>> edges = [{"from": "ok", "to": "failed", "rate": 1e-3}]
    >>> mr.from_dict({"up": ["ok"], "down": ["failed"], "transitions": edges})
    <Model: 2 states, 1 transitions>
    """
    return wrap(model_of_document(document))


def to_dict(model: Model) -> dict[str, Any]:
    """Give a model as plain data.

    Parameters
    ----------
    model : Model
        Any model whose distributions have a spelling.

    Returns
    -------
    dict
        The keys of its model file, from which `from_dict` makes an equal model.

    Examples
    --------
    >>> mr.to_dict(mr.Model(up=["ok"]))
    {'format': 1, 'up': ['ok'], 'transitions': []}
    """
    return document_of(unwrap(model, "to_dict"))


def from_matrix(
    matrix: Any,
    down: Any = None,
    *,
    states: Iterable[str | int] | None = None,
    initial: Any = None,
    step: float | str | None = None,
    time_unit: str | None = None,
) -> Model:
    """Make a Markov chain from its generator matrix, or from its transition probabilities.

    Parameters
    ----------
    matrix : array, sparse array or DataFrame
        Entry (i, j) is the rate from state i to state j. Each diagonal entry is minus the sum of
        its row's rates, or else the whole diagonal is 0.
    down : state or list
        The down states, by name or by number; or a Boolean for each state.
    states : list, optional
        The states' names. The default is a DataFrame's labels, or else 0, 1, ...
    initial : state, mapping or array, optional
        The initial state, or initial probabilities. The default is the first up state.
    step : float or str, optional
        The time between the steps of a discrete-time chain. With it, the matrix holds
        probabilities, and each row sums to 1.
    time_unit : str, optional
        As for `Model`.

    Returns
    -------
    Model
        The chain.

    Examples
    --------
    >>> unit = mr.from_matrix([[-0.01, 0.01], [0.5, -0.5]], down="failed", states=["ok", "failed"])
    >>> round(mr.solve(unit).mttf(), 6)
    100.0
    """
    return wrap(arrays.model_of_matrix(**locals()))


def from_networkx(graph: nx.DiGraph[Any]) -> Model:
    """Make a model from a networkx graph, in the way of `Model.graph`.

    Parameters
    ----------
    graph : networkx.DiGraph or networkx.MultiDiGraph
        Nodes carry ``kind`` ("up" if absent), ``label`` and ``position``; edges the keys of a
        transition; and the graph ``initial``, ``parameters``, ``name`` and ``rewards``. Other
        attributes are left alone, unless they look like a misspelling of one of these.

    Returns
    -------
    Model
        A model with a copy of the graph.

    Examples
    --------
    >>> import networkx as nx
    >>> graph = nx.DiGraph([(0, 1, {"rate": 1e-3})])
    >>> graph.nodes[1]["kind"] = "down"
    >>> dict(mr.from_networkx(graph).states)
    {'0': 'up', '1': 'down'}
    """
    return wrap(graphs.model_of_graph(graph))
