"""IEC 61508: a safety function of k out of n channels, with diagnostics and proof tests."""

from typing import Any

import markovrel as mr

SOURCE = "IEC 61508-6:2010, Functional safety, Part 6, Annex B"

_MOST_CHANNELS, _MOST_STAGGERED = 12, 5
_DEFAULTS = {
    "lam_DU": 2e-6,
    "lam_DD": 3e-6,
    "beta": 0.1,
    "beta_D": 0.05,
    "mttr": 8,
    "mrt": 8,
    "interval": 8760,
    "coverage": 1,
    "overhaul": 87600,
}
# mode: (its rate, the share of that which fails all channels together)
_MODES = {
    "detected": ("lam_DD", "beta_D"),
    "hidden": ("coverage*lam_DU", "beta"),
    "untested": ("(1 - coverage)*lam_DU", "beta"),
}


def safety_function(
    k: int = 1, n: int = 2, staggered: bool = False, shutdown: bool = False
) -> mr.Model:
    """A safety function that needs k of its n channels, with diagnostics and proof tests.

    A channel fails dangerously in three modes. Diagnostics find the failures at lam_DD at once, and
    their repair takes mttr. Of those at lam_DU, the share coverage is found by the proof test at
    each interval, and the rest only at each overhaul; their repair takes mrt. The shares beta_D and
    beta of the two rates fail all channels together. Times are in hours.

    With staggered, channel i is first tested at i/n of the interval. With shutdown, a detected
    failure that defeats the function stops the plant, which is a planned state and no failure.
    PFDavg is the mean_unavailability, and PFH the mean_failure_frequency.
    """
    most = _MOST_STAGGERED if staggered else _MOST_CHANNELS
    if not 1 <= n <= most:
        raise mr.ModelError(f"n must be from 1 to {most}, not {n}")
    if not 1 <= k <= n:
        raise mr.ModelError(f"k must be from 1 to n = {n}, not {k}")
    tests = [
        {"every": "interval", "at": f"{i}*interval/{n}"} if staggered else {"every": "interval"}
        for i in range(1, n + 1)
    ]
    keys: dict[str, Any] = {"parameters": _DEFAULTS, "time_unit": "h"}
    if shutdown:
        return mr.from_rules(**_with_shutdown(k, tests if staggered else tests[:1], n), **keys)
    units = {f"channel{i}": _channel(test) for i, test in enumerate(tests, 1)}
    causes = [
        {"units": list(units), "rate": f"{share}*{rate}", "mode": mode}
        for mode, (rate, share) in _MODES.items()
    ]
    structure = f"k_out_of_n({k}, {', '.join(units)})"
    return mr.from_units(units=units, structure=structure, common_cause=causes, **keys)


def _channel(test: dict[str, str]) -> dict[str, Any]:
    modes: dict[str, dict[str, Any]] = {
        mode: {"life": f"exponential((1 - {share})*{rate})", "repair": "exponential(mean=mrt)"}
        for mode, (rate, share) in _MODES.items()
    }
    modes["detected"]["repair"] = "exponential(mean=mttr)"
    modes["hidden"]["test"], modes["untested"]["test"] = test, {"every": "overhaul"}
    return {"modes": modes}


def _with_shutdown(k: int, tests: list[dict[str, str]], n: int) -> dict[str, Any]:
    """The same channels as rules, since a shutdown depends on which failure came last.

    The channels that share a test are counted together, by mode and by those in repair.
    """
    banks = [str(i) for i in range(1, len(tests) + 1)] if len(tests) > 1 else [""]
    places = (*_MODES, "repair")
    left = {i: f"({n // len(banks)} - {' - '.join(x + i for x in places)})" for i in banks}
    working, detected = (" + ".join(x) for x in (left.values(), (f"detected{i}" for i in banks)))

    def trips(mode: str, loss: str) -> dict[str, str]:
        defeats = f"{working} >= {k} and {working} - {loss} < {k}"
        return {"shut": f"shut or {defeats}"} if mode == "detected" else {}

    rules: list[dict[str, Any]] = []
    for mode, (rate, share) in _MODES.items():
        for i in banks:
            changes = {mode + i: f"{mode}{i} + 1", **trips(mode, "1")}
            rules.append({"rate": f"{left[i]}*(1 - {share})*{rate}", "set": changes})
        changes = {mode + i: f"{mode}{i} + {left[i]}" for i in banks} | trips(mode, f"({working})")
        rules.append({"when": f"{working} > 0", "rate": f"{share}*{rate}", "set": changes})
    for i, test in zip(banks, tests, strict=True):
        for mode, dates in (("hidden", test), ("untested", {"every": "overhaul"})):
            changes = {mode + i: "0", f"repair{i}": f"repair{i} + {mode}{i}"}
            rules.append({"when": f"{mode}{i} > 0", **dates, "clock": mode + i, "set": changes})
        for place, mean in (("detected", "mttr"), ("repair", "mrt")):
            # The plant starts again once the function is back, or no failure is seen to remain.
            seen = f"{detected} > {int(place == 'detected')}"
            changes = {
                place + i: f"{place}{i} - 1",
                "shut": f"shut and {working} + 1 < {k} and {seen}",
            }
            rules.append({"rate": f"{place}{i}/{mean}", "set": changes})
    return {
        "variables": {**{place + i: 0 for i in banks for place in places}, "shut": 0},
        "rules": rules,
        "down_when": f"{working} < {k} and not shut",
        "planned_when": "shut",
    }


def _check(model: mr.Model) -> None:
    for name in ("beta", "beta_D", "coverage"):
        if isinstance(value := model.parameters[name], int | float) and not 0 <= value <= 1:
            raise mr.ModelError(f"{name} is a share, and must be from 0 to 1, not {value}")


PRINTED = [
    mr.PrintedTable(
        "Table B.3",
        "mean_unavailability",
        """
        1  1  5e-8  4.5e-7  0     0     2.2e-4
        1  2  5e-7  0       0.02  0.01  5.0e-5
        1  2  2e-6  3e-6    0.1   0.05  9.7e-4
        2  3  5e-7  4.5e-6  0.02  0.01  6.4e-5
        """,
        rows=["k", "n", "lam_DU", "lam_DD", "beta", "beta_D"],
        arguments={"t": 87600},
        rtol=0.06,  # the standard's formulas are approximations
    )
]


@mr.hookimpl
def markovrel_configurations() -> list[mr.Configuration]:
    return [mr.Configuration("safety-function", safety_function, SOURCE, PRINTED, check=_check)]
