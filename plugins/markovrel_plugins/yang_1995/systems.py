"""The thesis's graphs. Up states count the failed units."""

from collections.abc import Iterable, Mapping
from typing import Literal

import markovrel as mr

HumanError = Literal["constant", "increasing", "general"]

_MOST_UP_STATES = 5_000

# What passes between a human error's trigger and the failure: chapters 3 and 4.
_DELAYS = {
    "increasing": "exponential(rate=lam_hA)",
    "general": "hyperexponential(probabilities=[omega, 1 - omega], rates=[lam_hA, lam_hB])",
}
# Each way down that is open in every up state, and the name of its rate.
_SHOCKS = {"common_cause": "lam_c", "human_error": "lam_h"}


def standby(active: int = 2, spares: int = 1, human_error: HumanError = "constant") -> mr.Model:
    """Active units with warm spares, human error, a common cause and general repair.

    The system works while any unit does. An active unit fails at lam, and a spare at lam_s.
    With i units failed, the next fails at r{i}, one is repaired at mu{i}, and the system goes
    down by a common cause at lam_c{i} or by human error at lam_h{i}. Each of these can be set;
    they default to the unindexed rates. Each down state has its own repair distribution.

    An increasing human error completes after a delay at the rate lam_hA. A general one takes
    that delay with probability omega, and otherwise one at lam_hB.
    """
    _at_least(1, active=active)
    _at_least(0, spares=spares)
    failures = (
        _sum(lam=active, lam_s=spares - i) if i < spares else _sum(lam=active + spares - i)
        for i in _up_states(active + spares)
    )
    return _redundant(failures, {"lam_s": 0.00002}, human_error)


def k_out_of_n(k: int = 2, n: int = 3, human_error: HumanError = "constant") -> mr.Model:
    """k of n units must work; with human error, a common cause and general repair.

    k units fail at lam and the others at lam_s, which is lam unless it is set: all are active.
    The other parameters are those of standby.
    """
    _at_least(1, k=k, n=n)
    if k > n:
        raise mr.ModelError(f"k = {k} is above n = {n}; k of the n units must work, so k <= n")
    failures = (_sum(lam=k, lam_s=n - k - i) for i in _up_states(n - k + 1))
    return _redundant(failures, {"lam_s": "lam"}, human_error)


def majority_voting(
    n: int = 3, policy: Literal["I", "II", "III"] = "II", human_error: HumanError = "constant"
) -> mr.Model:
    """Most of n units must work, and so must their voter; under three repair policies.

    Policy I repairs units but not a failed system, II both, and III only a failed system.
    With i units failed, the voter fails at lam_v{i}. The other parameters are those of standby.
    """
    _at_least(1, n=n)
    if n % 2 == 0:
        raise mr.ModelError(f"n must be odd for a majority, such as {n - 1} or {n + 1}, not {n}")
    return _redundant(
        (_sum(lam=n - i) for i in _up_states((n + 1) // 2)),
        {"lam_v": 0.00008},
        human_error,
        shocks=_SHOCKS | {"voter": "lam_v"},
        unit_repair=policy != "III",
        system_repair=policy != "I",
    )


def parallel_human_error(n: int = 2, coupling: Literal["exact", "lumped"] = "exact") -> mr.Model:
    """n unrepaired parallel units with a human error in two stages.

    Each unit fails at lam. The human error's stages pass at lam_h and lam_hA. With exact
    coupling they run beside the hardware; with lumped, no unit fails during the second.
    """
    _at_least(1, n=n)
    states = _up_states(n)
    model = mr.Model(parameters={"lam": 0.00002, "lam_h": 0.0001, "lam_hA": 0.005})
    _add_states(model, states, ["hardware", "human_error"])
    for i in states:
        target = i + 1 if i < n - 1 else "hardware"
        model.add_transition(i, target, rate=_sum(lam=n - i), label="unit_failure")
        if coupling == "exact":
            time = "hypoexponential(rates=[lam_h, lam_hA])"
            model.add_transition(i, "human_error", time=time, clock="human", label="human_error")
        else:
            delay = _DELAYS["increasing"]
            model.add_transition(i, "human_error", rate="lam_h", delay=delay, label="human_error")
    return model


def check_rates(model: mr.Model) -> None:
    """A negative rate could hide in a positive sum, such as 2*lam + lam_s."""
    for name, value in model.parameters.items():
        if isinstance(value, int | float) and value < 0:
            raise mr.ModelError(f"{name} must be zero or positive, not {value:g}")


def _redundant(
    failures: Iterable[str],
    own: Mapping[str, float | str],
    human_error: HumanError,
    *,
    shocks: Mapping[str, str] = _SHOCKS,
    unit_repair: bool = True,
    system_repair: bool = True,
) -> mr.Model:
    """The graph of chapters 2 to 4, for the rate of the next unit failure in each up state."""
    rates = list(failures)
    states, down = range(len(rates)), ["hardware", *shocks]
    model = mr.Model(parameters=_parameters(rates, own, human_error, shocks))
    _add_states(model, states, down)
    for i in states:
        target = i + 1 if i + 1 in states else "hardware"
        model.add_transition(i, target, rate=f"r{i}", label="unit_failure")
        if unit_repair and i > 0:
            model.add_transition(i, i - 1, rate=f"mu{i}", label="unit_repair")
        for cause, rate in shocks.items():
            delayed = cause == "human_error" and human_error != "constant"
            delay = "delay_human_error" if delayed else None
            model.add_transition(i, cause, rate=f"{rate}{i}", delay=delay, label=cause)
    if system_repair:
        for cause in down:
            model.add_transition(cause, 0, time=f"repair_{cause}", label="system_repair")
    return model


def _parameters(
    failures: list[str],
    own: Mapping[str, float | str],
    human_error: HumanError,
    shocks: Mapping[str, str],
) -> dict[str, float | str]:
    """Every variant has all the rates, so that variants can be compared on one set of them."""
    parameters: dict[str, float | str] = {"lam": 0.0002, **own}
    parameters |= {"mu": 0.001, "lam_c": 0.00005, "lam_h": 0.0001}
    parameters |= {"lam_hA": 0.005 if human_error == "general" else 0.001}
    parameters |= {"lam_hB": 0.0002, "omega": 0.75}
    if human_error != "constant":
        parameters["delay_human_error"] = _DELAYS[human_error]
    parameters["repair_hardware"] = "gamma(shape=2, rate=0.001)"
    parameters |= {f"repair_{cause}": "gamma(shape=2, rate=0.0009)" for cause in shocks}
    parameters |= {f"r{i}": rate for i, rate in enumerate(failures)}
    parameters |= {f"mu{i}": "mu" for i in range(1, len(failures))}
    for rate in shocks.values():
        parameters |= {f"{rate}{i}": rate for i in range(len(failures))}
    return parameters


def _add_states(model: mr.Model, up: range, down: Iterable[str]) -> None:
    for i in up:
        model.add_state(i, "up", label=f"{i} failed" if i else "all working")
    for cause in down:
        model.add_state(cause, "down")


def _sum(**counts: int) -> str:
    """``_sum(lam=2, lam_s=1)`` is "2*lam + lam_s"."""
    terms = (name if count == 1 else f"{count}*{name}" for name, count in counts.items() if count)
    return " + ".join(terms)


def _up_states(count: int) -> range:
    if count > _MOST_UP_STATES:
        raise mr.ModelError(
            f"that makes {count:,} up states, and the limit is {_MOST_UP_STATES:,}; "
            "describe a larger system by rules"
        )
    return range(count)


def _at_least(least: int, **counts: int) -> None:
    for name, count in counts.items():
        if count < least:
            raise mr.ModelError(f"{name} must be {least} or more, not {count}")
