"""Which units matter most."""

from __future__ import annotations

from numpy.typing import ArrayLike

from markovrel.api.model import Model, unwrap
from markovrel.studies.importance import Importance, importance_of, minimal_cut_sets


def importance(model: Model, t: ArrayLike | None = None) -> dict[str, Importance]:
    """Rank a model's independent units by their importance.

    Parameters
    ----------
    model : Model
        A model that is given as units and a structure.
    t : float or array_like, optional
        The times. The default is the steady state.

    Returns
    -------
    dict of Importance
        Each unit's importance measures, with the most critical unit first.

    Examples
    --------
    >>> units = {name: {"probability": 0.1} for name in "ABC"}
    >>> model = mr.from_units(units=units, structure="series(A, parallel(B, C))")
    >>> round(mr.importance(model)["A"].birnbaum, 6)
    0.99
    """
    return importance_of(unwrap(model, "importance"), t)


def cut_sets(model: Model, max_order: int | None = None) -> list[frozenset[str]]:
    """List the minimal cut sets: the least sets of units whose failure takes the system down.

    They are the structure's alone, so a standby block counts as k-out-of-n, and switches and
    common causes do not appear.

    Parameters
    ----------
    model : Model
        A model that is given as units and a structure.
    max_order : int, optional
        Leave out the sets of more units than this.

    Returns
    -------
    list of frozenset
        The names of the units in each, with the smallest sets first.

    Examples
    --------
    >>> units = {name: {"probability": 0.1} for name in "ABC"}
    >>> model = mr.from_units(units=units, structure="series(A, parallel(B, C))")
    >>> [sorted(cut) for cut in mr.cut_sets(model)]
    [['A'], ['B', 'C']]
    """
    return minimal_cut_sets(unwrap(model, "cut_sets"), max_order)
