"""Closed forms and differential equations."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any, Literal

from markovrel.api.model import Model, unwrap
from markovrel.errors import ModelError
from markovrel.render.equations import equations_latex, equations_text
from markovrel.render.formulas import embedded_latex, embedded_text
from markovrel.symbolic.closed_form import derive
from markovrel.symbolic.embedded_table import EmbeddedTable, embedded_table
from markovrel.symbolic.equations import ForwardEquations, forward_equations


def closed_form(
    model: Model,
    measure: str | None = None,
    *,
    of: Literal["t", "s"] | None = None,
    symbols: Iterable[str] | None = None,
    general: bool | Iterable[str] = False,
    embedded: bool = False,
) -> Any:
    """Derive a measure as a formula in the model's parameters.

    Parameters
    ----------
    model : Model
        A model of at most 200 states, stages included.
    measure : str
        Its name, such as "mttf" or "reward_rate:profit".
    of : {None, "t", "s"}
        None for the steady-state value, "t" for the function of time, and "s" for that function's
        Laplace transform. A function of time that starts from 0 cancels at very early times, and
        loses its digits there without a warning; `solve` keeps them.
    symbols : "base", "written" or list of str, optional
        The parameters that stay symbols: those that depend on no other, those that the
        transitions name, or the ones listed. The default is "base", and for a function of time
        the empty list.
    general : bool or list of str
        Write all times, or the named times or clocks, through symbols for their means and
        transforms, and not through their own families.
    embedded : bool
        Give the embedded Markov chain in place of the measure. It then needs no measure; with
        one such as "mttf", it is the chain that stops at the first failure.

    Returns
    -------
    sympy.Expr, dict or EmbeddedChain
        An expression in symbols that are named as the parameters, or one for each state.

    Examples
    --------
    >>> unit = mr.Model(up=["ok"], down=["failed"], parameters={"lam": 1e-3, "mttr": 8})
    >>> unit.add_transition("ok", "failed", rate="lam")
    >>> unit.add_transition("failed", "ok", time="lognormal(mean=mttr, sd=4)")
    >>> mr.closed_form(unit, "availability")
    1/(lam*mttr + 1)
    """
    core = unwrap(model, "closed_form")
    if embedded:
        if of is not None:
            raise ModelError("the embedded chain is no function of t or s; leave out `of`")
        return EmbeddedChain(embedded_table(core, measure, symbols, general))
    if measure is None:
        raise ModelError("name a measure, such as 'mttf', or ask for embedded=True")
    return derive(core, measure, of, symbols, general).value


class EmbeddedChain:
    """The Markov chain of a model's regenerations. ``str()`` gives the table that papers print.

    Attributes
    ----------
    probabilities : dict
        p_ij by ``(i, j)``: the chance that the regeneration after one in state i is in state j.
    sojourn_times : dict
        μ_i: the mean time from a regeneration in state i until the first move.
    regeneration_times : dict
        μ′_i: the mean time until the next regeneration. It is longer than μ_i where a clock runs
        on into other states.

    Examples
    --------
    >>> unit = mr.Model(up=["ok"], down=["failed"], parameters={"lam": 1e-3, "mttr": 8})
    >>> unit.add_transition("ok", "failed", rate="lam")
    >>> unit.add_transition("failed", "ok", time="deterministic(mttr)")
    >>> mr.closed_form(unit, embedded=True).sojourn_times
    {'ok': 1/lam, 'failed': mttr}
    """

    def __init__(self, table: EmbeddedTable):
        self._table = table
        self.probabilities = table.probabilities
        self.sojourn_times = table.sojourns
        self.regeneration_times = table.cycles

    def latex(self) -> str:
        r"""Typeset the table.

        Returns
        -------
        str
            LaTeX for a document that uses the amsmath package.

        Examples
        --------
        >>> r"\mu_" in mr.closed_form(mr.build("k-out-of-n"), embedded=True).latex()
        True
        """
        return embedded_latex(self._table)

    def __repr__(self) -> str:
        return embedded_text(self._table)

    def _repr_latex_(self) -> str:
        return embedded_latex(self._table, notebook=True)


@dataclass(frozen=True, repr=False)
class Equations:
    """A model's equations. ``str()`` gives them as text, and a notebook shows mathematics.

    Examples
    --------
    >>> str(mr.equations(mr.build("three-unit"))).splitlines()[0]
    'Differential equations'
    """

    _equations: ForwardEquations

    def latex(self) -> str:
        r"""Typeset the equations.

        Returns
        -------
        str
            LaTeX for a document that uses the amsmath package.

        Examples
        --------
        >>> r"\frac" in mr.equations(mr.build("three-unit")).latex()
        True
        """
        return equations_latex(self._equations)

    def __repr__(self) -> str:
        return equations_text(self._equations)

    def _repr_latex_(self) -> str:
        return equations_latex(self._equations, notebook=True)


def equations(model: Model, *, general: bool | Iterable[str] = False) -> Equations:
    """Write the forward equations, with a supplementary variable for each general clock's age.

    Parameters
    ----------
    model : Model
        A model of at most 2,000 states.
    general : bool or list of str
        As for `closed_form`. An exponential time is written as a rate unless it is chosen here.

    Returns
    -------
    Equations
        The differential equations of the state probabilities, with their boundary and initial
        conditions.

    Examples
    --------
    >>> unit = mr.Model(up=["ok"], down=["failed"], parameters={"lam": 1e-3})
    >>> unit.add_transition("ok", "failed", rate="lam")
    >>> print(mr.equations(unit))
    Differential equations
      dP[ok](t)/dt = -lam*P[ok](t)
      dP[failed](t)/dt = lam*P[ok](t)
    ...
    """
    return Equations(forward_equations(unwrap(model, "equations"), general))
