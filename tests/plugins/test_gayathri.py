"""Against the block-diagram formulas, equations 6, 14 and 26, which the graphs do not use."""

import math
from fractions import Fraction

import pytest

import markovrel as mr

T = 2.5
# lifetime: (parameter names, time of reading, chance of surviving a cause with parameter x)
LIFETIMES = {
    "exponential": (("lam_H", "lam_NC", "lam_C"), T, lambda x: math.exp(-x * T)),
    "rayleigh": (("beta_H", "beta_NC", "beta_C"), T, lambda x: math.exp(-x * T**2)),
    "static": (("F", "f", "f_C"), 0, lambda x: 1 - x),
}
COMMON = (0.04, 0.02, 0.015)

pytestmark = pytest.mark.filterwarnings("error::markovrel.ModelWarning")


def solved(name, lifetime, own, **arguments):
    """The reliability over that of critical human error, and a unit's reliability by suffix."""
    names, t, survives = LIFETIMES[lifetime]
    arguments |= dict(zip(names, COMMON, strict=True))
    for suffix, (hardware, error) in own.items():
        arguments |= {names[0] + suffix: hardware, names[1] + suffix: error}
    model = mr.build(name, lifetime=lifetime, identical=not own, **arguments)

    def unit(suffix):
        return math.prod(map(survives, own.get(suffix, COMMON[:2])))

    return mr.solve(model).reliability(t) / survives(COMMON[2]), unit


@pytest.mark.parametrize("lifetime", LIFETIMES)
@pytest.mark.parametrize(
    ("m", "n", "own"),
    [(1, 1, {}), (4, 2, {}), (3, 3, {"_2_3": (0.2, 0.1), "_3_1": (0, 0.07)})],
)
def test_parallel_series(lifetime, m, n, own):
    reliability, unit = solved("parallel-series", lifetime, own, m=m, n=n)
    branches = [math.prod(unit(f"_{j}_{i}") for i in range(1, n + 1)) for j in range(1, m + 1)]
    assert reliability == pytest.approx(1 - math.prod(1 - x for x in branches), rel=3e-7)


@pytest.mark.parametrize("lifetime", LIFETIMES)
@pytest.mark.parametrize("own", [{}, {"_1": (0.1, 0.03), "_3": (0.2, 0.1), "_5": (0.01, 0)}])
def test_bridge_by_conditioning_on_its_middle_unit(lifetime, own):
    reliability, unit = solved("bridge", lifetime, own)
    a, b, middle, c, d = (unit(f"_{i}") for i in range(1, 6))
    joined = (a + b - a * b) * (c + d - c * d)
    apart = a * c + b * d - a * b * c * d
    assert reliability == pytest.approx(middle * joined + (1 - middle) * apart, rel=3e-7)


@pytest.mark.parametrize("identical", [True, False])
def test_a_tiny_chance_of_failure_keeps_its_digits(identical):
    chances = {"F": 1e-14, "f": 1e-14, "f_C": 0}
    model = mr.build("parallel-series", lifetime="static", identical=identical, **chances)
    expected = float((1 - (1 - Fraction(1, 10**14)) ** 6) ** 2)
    assert mr.solve(model).unreliability(0) == pytest.approx(expected, rel=1e-10, abs=0)
