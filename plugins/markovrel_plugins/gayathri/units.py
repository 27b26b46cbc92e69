"""How a unit fails under each lifetime, and the graph that every network shares."""

from collections.abc import Iterable, Mapping, Sequence
from typing import Literal

import markovrel as mr

Lifetime = Literal["exponential", "rayleigh", "static"]
Parameters = dict[str, float | str]

FAILED, HUMAN_ERROR = "units_failed", "human_error"

# Of a unit's hardware, of non-critical human error, and of critical human error.
# The paper gives no beta_H or beta_NC; these are a tenth of its rates.
_DEFAULTS: dict[Lifetime, Parameters] = {
    "exponential": {"lam_H": 0.09, "lam_NC": 0.05, "lam_C": 0.01},
    "rayleigh": {"beta_H": 0.009, "beta_NC": 0.005, "beta_C": 0.01},
    "static": {"F": 0.1, "f": 0.05, "f_C": 0.03},
}


def unit_parameters(lifetime: Lifetime, suffixes: Iterable[str]) -> Parameters:
    """The common parameters, and for each suffix such as "_2_3" a unit's own."""
    parameters = dict(_DEFAULTS[lifetime])
    hardware, error, _ = parameters
    for suffix in filter(None, suffixes):
        parameters |= {hardware + suffix: hardware, error + suffix: error}
    return parameters


def timed_model(
    lifetime: Lifetime,
    parameters: Parameters,
    losses: Mapping[str, Sequence[tuple[str, Sequence[str]]]],
) -> mr.Model:
    """``losses`` gives, for each up state, each next state and the units that lead there."""
    hardware, error, critical = _DEFAULTS[lifetime]
    model = mr.Model(up=list(losses), parameters=parameters)
    _add_down_states(model)
    for state, moves in losses.items():
        for target, suffixes in moves:
            for name, label in ((hardware, "hardware_failure"), (error, "non_critical_error")):
                rate = _hazard(lifetime, [name + suffix for suffix in suffixes])
                model.add_transition(state, target, rate=rate, label=label)
        rate = _hazard(lifetime, [critical])
        model.add_transition(state, HUMAN_ERROR, rate=rate, label="critical_error")
    return model


def _hazard(lifetime: Lifetime, names: Sequence[str]) -> str:
    """The rate of the first failure among some units. exp(−βt²) has the hazard 2βt."""
    rayleigh = lifetime == "rayleigh"
    alike = len(set(names)) == 1
    factor = (len(names) if alike else 1) * (2 if rayleigh else 1)
    total = names[0] if alike else " + ".join(names)
    if factor == 1:
        return total
    return f"{factor}*{total if alike else f'({total})'}{'*t' if rayleigh else ''}"


def static_model(parameters: Parameters, up: Mapping[str, str], failed: str) -> mr.Model:
    """No time passes: the chances of the units' states are the initial distribution."""
    shares = {state: f"(1 - f_C)*{chance}" for state, chance in {**up, FAILED: failed}.items()}
    model = mr.Model(up=list(up), initial=shares | {HUMAN_ERROR: "f_C"}, parameters=parameters)
    _add_down_states(model)
    return model


def unit_chances(suffixes: Iterable[str]) -> Parameters:
    """R, that a unit works, and Q, that it does not. 1 − R would lose a small Q's digits."""
    chances: Parameters = {}
    for x in suffixes:
        chances |= {f"R{x}": f"(1 - F{x})*(1 - f{x})", f"Q{x}": f"F{x} + (1 - F{x})*f{x}"}
    return chances


def check_chances(model: mr.Model) -> None:
    """An even power could turn an impossible chance into a plausible result."""
    for name, value in model.parameters.items():
        if name[0] in "Ff" and isinstance(value, int | float) and not 0 <= value <= 1:
            raise mr.ModelError(f"{name} is a chance of failure, from 0 to 1, not {value:g}")


def _add_down_states(model: mr.Model) -> None:
    model.add_state(FAILED, "down", label="no path left")
    model.add_state(HUMAN_ERROR, "down", label="critical human error")
