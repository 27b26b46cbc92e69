"""The parallel-series system and the bridge."""

import itertools
import math
from collections.abc import Callable, Mapping, Sequence

import markovrel as mr
from markovrel_plugins.gayathri.units import (
    FAILED,
    Lifetime,
    Parameters,
    static_model,
    timed_model,
    unit_chances,
    unit_parameters,
)

_MOST_COUNTED, _MOST_LISTED = 1000, 12  # branches; listing them takes 2^m states
_BRIDGE_PATHS = [{1, 4}, {2, 5}, {1, 3, 5}, {2, 3, 4}]

Working = tuple[int, ...]  # the numbers of the parts that work


def parallel_series(
    m: int = 2, n: int = 3, lifetime: Lifetime = "exponential", identical: bool = True
) -> mr.Model:
    """m parallel branches of n units in series, with critical and non-critical human error.

    A unit fails by hardware or by non-critical human error; critical human error fails the
    system. Nothing is repaired. The three have the rates lam_H, lam_NC and lam_C (exponential),
    survive with exp(-beta t^2) for beta_H, beta_NC and beta_C (rayleigh), or have the chances F,
    f and f_C (static, read as the reliability at t = 0).

    Units that are not identical each have their own parameters, which default to the common
    ones: lam_H_2_3 is for branch 2, unit 3.
    """
    most = _MOST_COUNTED if identical else _MOST_LISTED
    if not 1 <= m <= most:
        hint = "" if identical or m < 1 else "; describe a larger system by its units"
        raise mr.ModelError(f"m must be from 1 to {most} branches, not {m}{hint}")
    if not 1 <= n <= 100:
        raise mr.ModelError(f"n must be from 1 to 100 units in a branch, not {n}")
    if identical:
        return _counted(m, n, lifetime)
    branches = {j: [f"_{j}_{i}" for i in range(1, n + 1)] for j in range(1, m + 1)}
    units = [suffix for branch in branches.values() for suffix in branch]
    parameters = unit_parameters(lifetime, units)
    if lifetime != "static":
        return _listed_in_time(branches, bool, lifetime, parameters)
    parameters |= unit_chances(units)
    for j, branch in branches.items():
        works = [f"R{suffix}" for suffix in branch]
        first_to_fail = ("*".join([*works[:i], f"Q{suffix}"]) for i, suffix in enumerate(branch))
        parameters |= {f"R_{j}": "*".join(works), f"Q_{j}": " + ".join(first_to_fail)}
    return _listed_static({j: f"_{j}" for j in branches}, bool, parameters)


def bridge(lifetime: Lifetime = "exponential", identical: bool = True) -> mr.Model:
    """The five-unit bridge, with critical and non-critical human error.

    Units 1 and 2 leave the input, 4 and 5 follow them to the output, and 3 joins the two
    branches. The parameters are those of parallel-series. Units that are not identical each
    have their own: lam_H_3 is for unit 3.
    """
    units = {i: "" if identical else f"_{i}" for i in range(1, 6)}
    parameters = unit_parameters(lifetime, units.values())
    if lifetime == "static":
        return _listed_static(units, _bridged, parameters | unit_chances(units.values()))
    parts = {i: [suffix] for i, suffix in units.items()}
    return _listed_in_time(parts, _bridged, lifetime, parameters)


def _bridged(working: Working) -> bool:
    return any(path.issubset(working) for path in _BRIDGE_PATHS)


def _counted(m: int, n: int, lifetime: Lifetime) -> mr.Model:
    """A state is the number of branches that work."""
    parameters = unit_parameters(lifetime, [])
    names = {j: f"{j} working" for j in range(m, 0, -1)}
    if lifetime != "static":
        losses = {name: [(names.get(j - 1, FAILED), [""] * (j * n))] for j, name in names.items()}
        return timed_model(lifetime, parameters, losses)
    first_to_fail = " + ".join(["1", *(f"R^{i}" for i in range(1, n))])
    parameters |= unit_chances([""]) | {"R_S": f"R^{n}", "Q_S": f"Q*({first_to_fail})"}
    up = {name: f"{math.comb(m, j)}*R_S^{j}*Q_S^{m - j}" for j, name in names.items()}
    return static_model(parameters, up, f"Q_S^{m}")


def _subsets(parts: Sequence[int]) -> list[Working]:
    sizes = range(len(parts), -1, -1)
    return [subset for size in sizes for subset in itertools.combinations(parts, size)]


def _name(working: Working) -> str:
    return ",".join(map(str, working))


def _listed_in_time(
    parts: Mapping[int, Sequence[str]],
    works: Callable[[Working], bool],
    lifetime: Lifetime,
    parameters: Parameters,
) -> mr.Model:
    """A state lists the parts that work. A part is some units in series."""
    losses = {}
    for working in filter(works, _subsets(list(parts))):
        moves: dict[str, list[str]] = {}
        for lost in working:
            rest = tuple(part for part in working if part != lost)
            moves.setdefault(_name(rest) if works(rest) else FAILED, []).extend(parts[lost])
        losses[_name(working)] = list(moves.items())
    return timed_model(lifetime, parameters, losses)


def _listed_static(
    parts: Mapping[int, str], works: Callable[[Working], bool], parameters: Parameters
) -> mr.Model:
    """A state lists the parts that work. Each part has an R and a Q with its suffix."""
    chances = {
        working: "*".join(("R" if part in working else "Q") + x for part, x in parts.items())
        for working in _subsets(list(parts))
    }
    up = {_name(working): chance for working, chance in chances.items() if works(working)}
    failed = " + ".join(chance for working, chance in chances.items() if not works(working))
    return static_model(parameters, up, f"({failed})")
