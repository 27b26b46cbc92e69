"""The papers' own formulas, as identities in their symbols."""

import random

import pytest
import sympy
from symbolic_models import assert_solves_alike
from sympy.core.function import AppliedUndef

import markovrel as mr

S = sympy.Symbol
REPAIRS = ["repair_hardware", "repair_common_cause", "repair_human_error"]


def assert_identical(found, expected):
    """Two rational functions that agree exactly at a random point are the same, all but surely."""
    atoms = [x.free_symbols | x.atoms(AppliedUndef) for x in (found, expected)]
    assert atoms[0] == atoms[1]
    rng = random.Random(0)
    point = {x: sympy.Integer(rng.getrandbits(60)) for x in sorted(atoms[0], key=str)}
    assert found.xreplace(point) == expected.xreplace(point)


def yang(ups):
    """Yang's a_i; b_i of the up states; b_j of the down ones; and BA."""
    r, mu, c, h = (sympy.symbols(f"{name}0:{ups}") for name in ("r", "mu", "lam_c", "lam_h"))
    a = [r[i] + c[i] + h[i] + (mu[i] if i else 0) for i in range(ups)]
    up = [a[1], r[0]] if ups == 2 else [a[1] * a[2] - r[1] * mu[2], a[2] * r[0], r[0] * r[1]]
    down = [sympy.prod(r), *(sum(b * x for b, x in zip(up, y, strict=True)) for y in (c, h))]
    means = [S(f"E_{name}") for name in REPAIRS]
    return a, up, down, sum(up) + sum(b * mean for b, mean in zip(down, means, strict=True))


def standby(measure, **arguments):
    model = mr.build("standby", spares=1, **arguments)
    return mr.closed_form(model, measure, symbols="written", general=REPAIRS)


@pytest.mark.parametrize("active", [1, 2], ids=["2-76", "2-148"])
def test_yang_availability(active):
    _, up, _, whole = yang(active + 1)
    assert_identical(standby("availability", active=active), sum(up) / whole)


def test_yang_2_142_to_2_147():
    _, up, down, whole = yang(3)
    shares = [*up, *(b * S(f"E_{name}") for b, name in zip(down, REPAIRS, strict=True))]
    found = standby("probabilities", active=2)
    states = ["0", "1", "2", "hardware", "common_cause", "human_error"]
    for state, share in zip(states, shares, strict=True):
        assert_identical(found[state], share / whole)


def test_yang_2_117():
    a, up, _, _ = yang(2)
    assert_identical(standby("mttf", active=1), sum(up) / (a[0] * a[1] - S("r0") * S("mu1")))


def test_yang_3_140():
    _, up, down, whole = yang(3)
    rate = S("lam_hA")
    found = standby("availability", active=2, human_error="increasing")
    assert_identical(found, (sum(up) * rate + down[2]) / (whole * rate + down[2]))


def test_yang_4_145():
    _, up, down, whole = yang(3)
    first, second, omega = sympy.symbols("lam_hA lam_hB omega")
    staged = down[2] * (omega * second + (1 - omega) * first)
    expected = (staged + first * second * sum(up)) / (first * second * whole + staged)
    assert_identical(standby("availability", active=2, human_error="general"), expected)


def test_yang_3_169():
    model = mr.build("k-out-of-n", k=2, n=3, lam_s=2e-5, human_error="increasing", lam_hA=0.001)
    terms = [term.as_coeff_Mul() for term in mr.closed_form(model, "reliability", of="t").args]
    found = sorted((float(wave.args[0] / S("t")), float(size)) for size, wave in terms)
    printed = [(-0.00187246, -0.053144), (-0.001, -0.14775323), (-0.000247534, 1.200897)]
    assert found == [pytest.approx(pair, rel=1e-5, abs=0) for pair in printed]


def test_kim_30_corrected():
    lam, human, common, pm = sympy.symbols("lam lam_h lam_c lam_pm")
    a1, a2 = common + pm + 2 * lam + 2 * human, lam + human
    g1, g2 = (sympy.Function(f"g_repair_{x}")(a2) for x in ("human_error", "hardware"))
    lived = 1 + (2 * human * (1 - g1) + 2 * lam * (1 - g2)) / a2
    expected = lived / (a1 - 2 * human * g1 - 2 * lam * g2 - pm)
    found = mr.closed_form(mr.build("two-unit-maintenance"), "uptime_to_failure", general=True)
    assert_identical(found, sympy.cancel(expected))


def test_kim_21_to_28_corrected():
    lam, human, common, pm, nu, s = sympy.symbols("lam lam_h lam_c lam_pm nu s")
    a1, a2 = common + pm + 2 * lam + 2 * human, lam + human
    g1, g2 = (sympy.Function(f"g_repair_{x}")(a2 + s) for x in ("human_error", "hardware"))
    first = (s + nu) / ((s + nu) * (s + a1 - 2 * human * g1 - 2 * lam * g2) - pm * nu)
    found = mr.closed_form(mr.build("two-unit-maintenance"), "availability", of="s", general=True)
    assert_identical(found, first * (1 + (2 * human * (1 - g1) + 2 * lam * (1 - g2)) / (s + a2)))


def test_mokaddis_21():
    a, h, b = sympy.symbols("lam_A lam_h lam_B")
    found = mr.closed_form(mr.build("two-subsystems", repair=False), "mttf")
    assert_identical(found, (3 * a + 3 * h + b) / ((2 * a + 2 * h + b) * (a + h + b)))
    assert sympy.count_ops(found) <= 12


def test_a_configuration_with_proof_tests_has_no_formula():
    with pytest.raises(mr.SolverError, match="set times"):
        mr.closed_form(mr.build("safety-function"), "mttf")


@pytest.mark.parametrize("name", sorted(mr.configurations().keys() - {"safety-function"}))
def test_every_configuration_agrees_with_the_solver(name):
    model = mr.build(name)
    for measure in ("mttf", "ttf_variance", "availability", "failure_causes"):
        assert_solves_alike(model, measure)
    for measure in ("reliability", "availability"):
        assert_solves_alike(model, measure, t=20)


def test_rayleigh_and_static_lifetimes():
    ageing = mr.build("parallel-series", lifetime="rayleigh")
    for measure in ("mttf", "ttf_variance", "failure_causes"):
        assert_solves_alike(ageing, measure, rel=1e-6)
    for symbols in ("base", []):
        for measure in ("reliability", "hazard"):
            assert_solves_alike(ageing, measure, t=0.7, rel=1e-6, symbols=symbols)
    assert_solves_alike(mr.build("bridge", lifetime="static"), "reliability")
