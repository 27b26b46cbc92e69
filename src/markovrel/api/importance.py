"""Which units matter most."""

from __future__ import annotations

from typing import Any

from numpy.typing import ArrayLike

from markovrel.api.model import Model, unwrap
from markovrel.errors import ModelError
from markovrel.solvers.method import Settings
from markovrel.studies.importance import (
    Importance,
    cut_set_count,
    importance_of,
    minimal_cut_sets,
    most_probable_cut_sets,
)


def importance(
    model: Model,
    t: ArrayLike | None = None,
    *,
    method: str = "auto",
    rtol: float | None = None,
    runs: int | None = None,
    seed: int | None = None,
    executor: Any = None,
) -> dict[str, Importance]:
    """Rank a model's units by their importance.

    It is exact for independent units, and for up to 60 units with tests or common causes where an
    exact method solves them. Units that share crews or parts, or stand by for each other, are
    simulated, which also shows where the downtime comes from.

    Parameters
    ----------
    model : Model
        A model that is given as units and a structure.
    t : float or array_like, optional
        The times. The default is the steady state.
    method : str, optional
        "simulation" simulates independent units too.
    rtol, runs, seed, executor : optional
        For a simulation, as in `solve`. The tolerance is that of the mean unavailability.

    Returns
    -------
    dict of Importance
        Each unit's ``birnbaum``, ``criticality``, ``raw``, ``rrw`` and ``fussell_vesely``
        importance and its own ``unavailability``, with the most critical unit first.
        A simulation adds ``downtime_share``, ``waiting_for_crew``, ``waiting_for_part`` and
        ``error``.

    Examples
    --------
    >>> units = {name: {"probability": 0.1} for name in "ABC"}
    >>> model = mr.from_units(units=units, structure="series(A, parallel(B, C))")
    >>> round(mr.importance(model)["A"].birnbaum, 6)
    0.99
    """
    settings = Settings.read(method, rtol, runs, seed, executor)
    return importance_of(unwrap(model, "importance"), t, settings)


def cut_sets(
    model: Model,
    max_order: int | None = None,
    *,
    most_probable: int | None = None,
    t: float | None = None,
) -> list[frozenset[str]]:
    """List the minimal cut sets: the least sets of units whose failure takes the system down.

    They are the structure's alone, so a standby block counts as k-out-of-n, and switches and
    common causes do not appear.

    Parameters
    ----------
    model : Model
        A model of units, whose structure has no ``not``.
    max_order : int, optional
        Leave out the sets of more units than this.
    most_probable : int, optional
        List only this many: those whose units are likeliest to be failed together. The units
        must then be independent.
    t : float, optional
        The time at which they are ranked. The default is the long run.

    Returns
    -------
    list of frozenset of str
        The smallest first, or with ``most_probable`` the most probable first.

    Examples
    --------
    >>> units = {"A": {"probability": 1e-3}, "B": {"probability": 0.1}, "C": {"probability": 0.1}}
    >>> model = mr.from_units(units=units, structure="series(A, parallel(B, C))")
    >>> [sorted(cut) for cut in mr.cut_sets(model)]
    [['A'], ['B', 'C']]
    >>> [sorted(cut) for cut in mr.cut_sets(model, most_probable=1)]
    [['B', 'C']]
    """
    core = unwrap(model, "cut_sets")
    if most_probable is not None:
        return list(most_probable_cut_sets(core, most_probable, max_order, t))
    if t is not None:
        raise ModelError("cut sets do not depend on the time; t goes with most_probable")
    return minimal_cut_sets(core, max_order)


def count_cut_sets(model: Model) -> int:
    """Count the minimal cut sets without listing them.

    Parameters
    ----------
    model : Model
        A model of units, whose structure has no ``not``.

    Returns
    -------
    int
        The exact number, however large.

    Examples
    --------
    >>> units = {f"u{i}": {"probability": 0.1} for i in range(60)}
    >>> vote = mr.from_units(units=units, structure=f"k_out_of_n(31, {', '.join(units)})")
    >>> mr.count_cut_sets(vote)
    118264581564861424
    """
    return cut_set_count(unwrap(model, "count_cut_sets"))
