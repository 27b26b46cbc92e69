"""The small workloads, as plain rate tables that every contender can take, and their answers."""

import tomllib
from pathlib import Path

import mpmath
import numpy as np

LAM_H = np.linspace(1e-5, 1e-3, 10_000)
STIFF_TIMES = np.linspace(1e3, 1e5, 100)
UNIT_TIMES = np.arange(1.0, 101.0)


def six_states(lam_h):
    """A standby system: up in 0 to 2, and down by hardware, common cause or human error."""
    rates = {(0, 1): 5e-4, (1, 2): 5e-4, (2, 3): 8e-4, (1, 0): 1e-3, (2, 1): 2e-3}
    for state in range(3):
        rates |= {(state, 4): 5e-5, (state, 5): lam_h}
    return rates | {(3, 0): 1e-3, (4, 0): 9e-4, (5, 0): 9e-4}


def six_states_exact(lam_h):
    """Unavailability and MTTF, from Yang's closed forms."""
    a1, a2 = 1.55e-3 + lam_h, 2.85e-3 + lam_h
    b = np.array([a1 * a2 - 5e-4 * 2e-3, a2 * 5e-4, 5e-4 * 5e-4 + 0 * lam_h])
    up, hardware, other = b.sum(axis=0), 8e-4 * b[2], (5e-5 + lam_h) * b.sum(axis=0)
    down = hardware / 1e-3 + other / 9e-4
    return np.concatenate([down / (up + down), up / (hardware + other)])


def one_out_of_four():
    return {(i, i + 1): (4 - i) * 1e-6 for i in range(4)} | {(i + 1, i): 1.0 for i in range(3)}


def one_out_of_four_exact():
    with mpmath.workdps(60):
        generator = mpmath.zeros(5)
        for (source, target), rate in one_out_of_four().items():
            generator[source, target] = rate
            generator[source, source] -= rate
        step = mpmath.expm(generator * STIFF_TIMES[0])
        return [float((step**k)[0, 4]) for k in range(1, 101)]


def weibull_standby():
    """The model, and its unavailability at a few times by an independent inversion."""
    cases = tomllib.loads((Path(__file__).parents[1] / "solvers/reference_cases.toml").read_text())
    case = next(x for x in cases["case"] if x["name"] == "standby, Weibull system repair")
    checks = [x for x in case["checks"] if x["measure"] == "unavailability"]
    return case["model"], {x["t"]: x["value"] for x in checks if x.get("t", 0) >= 50}


def units_exact(rates, t):
    """The chance that three or more independent units are down."""
    failed = np.ones(1)
    for lam, mu in rates:
        q = lam / (lam + mu) * -np.expm1(-(lam + mu) * t)
        failed = np.convolve(failed, [1 - q, q])
    return failed[3:].sum()
