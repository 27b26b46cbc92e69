"""From a family's name and arguments to a distribution."""

from __future__ import annotations

import inspect
from collections.abc import Callable, Mapping, Sequence
from functools import lru_cache
from typing import Any

from markovrel.distributions.base import Distribution
from markovrel.distributions.continuous import (
    Erlang,
    Exponential,
    Gamma,
    Lognormal,
    Normal,
    Rayleigh,
    Weibull,
)
from markovrel.distributions.frozen import as_distribution, scipy_family
from markovrel.distributions.phase import Hyperexponential, Hypoexponential, PhaseType
from markovrel.distributions.piecewise import Deterministic, Empirical, Uniform
from markovrel.errors import ModelError, located, unknown

Family = Callable[..., Any]  # returns a Distribution or a frozen scipy distribution

BUILT_IN: Mapping[str, Family] = {
    "exponential": Exponential,
    "erlang": Erlang,
    "gamma": Gamma,
    "weibull": Weibull,
    "rayleigh": Rayleigh,
    "lognormal": Lognormal,
    "uniform": Uniform,
    "deterministic": Deterministic,
    "hypoexponential": Hypoexponential,
    "hyperexponential": Hyperexponential,
    "phase_type": PhaseType,
    "empirical": Empirical,
}

# Plug-ins could take these names before they were built in, so a plug-in's family wins.
REPLACEABLE: Mapping[str, Family] = {"normal": Normal}

# Each gives more families when it is called. The package adds one for those of plug-ins.
SOURCES: list[Callable[[], Mapping[str, Family]]] = []

EXPONENTIAL = "an exponential time is exponential(rate=...) or exponential(mean=...)"

_signature = lru_cache(maxsize=256)(inspect.signature)


def find_family(name: str, also_known: Sequence[str] = ()) -> Family:
    """The built-in, scipy or plug-in family of that name."""
    family: Family | None = BUILT_IN.get(name) or scipy_family(name)
    if family is not None:
        return family
    added = {**REPLACEABLE, **{key: x for source in SOURCES for key, x in source().items()}}
    if name not in added and name.casefold() in ("exp", "expo", "expon"):
        raise ModelError(f"unknown distribution family {name!r}; {EXPONENTIAL}")
    if name not in added:
        raise unknown("distribution family or function", name, [*BUILT_IN, *added, *also_known])
    return added[name]


def bind(name: str, positional: Sequence[Any], keywords: Mapping[str, Any]) -> dict[str, Any]:
    """A family's arguments, all by name."""
    parameters = _signature(find_family(name)).parameters
    if not any(p.kind is p.VAR_KEYWORD for p in parameters.values()):
        for key in keywords:
            if key not in parameters:
                raise unknown("argument", key, parameters)
    try:
        return dict(_signature(find_family(name)).bind(*positional, **keywords).arguments)
    except TypeError as error:
        raise ModelError(f"{error}; its arguments are {', '.join(parameters)}") from None


def make(name: str, positional: Sequence[Any], keywords: Mapping[str, Any]) -> Distribution:
    """The distribution that ``name(*positional, **keywords)`` spells."""
    family = find_family(name)
    with located(name):
        bind(name, positional, keywords)
        try:
            return as_distribution(family(*positional, **keywords))
        except (TypeError, ValueError, ArithmeticError) as error:
            raise ModelError(str(error)) from error
