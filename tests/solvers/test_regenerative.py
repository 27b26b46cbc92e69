"""General clocks, against closed forms, quadrature and high-precision inversion."""

import math

import mpmath
import numpy as np
import pytest
from graphs import assert_holds, model_of, pair_with_crew, unit
from scipy import integrate, special, stats

import markovrel as mr


def gamma_renewals(shape, rate, t):
    """The expected number of renewals by t, since a sum of gamma times is a gamma time."""
    return special.gammainc(shape * np.arange(1, 20_000), rate * t).sum()


@pytest.mark.parametrize("shape", [0.3, 2.5, 400.5])
def test_alternating_gamma_times(shape):
    life, repair = f"gamma({shape}, rate={shape / 10})", f"gamma({shape / 5}, rate={shape / 10})"
    times = np.array([3, 10, 11.5, 50, 1210])
    cycles = 1.2 * shape * np.arange(3000)[:, None]
    failed = special.gammainc(cycles + shape, shape / 10 * times)
    mended = special.gammainc(cycles + 1.2 * shape, shape / 10 * times)
    solution = mr.solve(unit({"time": life}, {"time": repair}))
    assert_holds(solution.estimate("expected_failures", times), failed.sum(axis=0), 1e-7, 1e-11)
    later = solution.estimate("unavailability", times[1:])
    assert_holds(later, (failed - mended).sum(axis=0)[1:], 1e-7, 1e-10)


def test_a_nearly_fixed_cycle_still_rings_after_a_hundred_rounds():
    shape, rate = 4000.5, 4000.0
    model = unit({"time": f"gamma({shape}, {rate})"}, {"time": f"gamma({shape}, {rate})"})
    times = np.array([200.5, 201.5])
    passed = special.gammainc(shape * np.arange(1, 221)[:, None], rate * times)
    truth = (passed[::2] - passed[1::2]).sum(axis=0)
    assert truth[1] - truth[0] > 0.9
    assert_holds(mr.solve(model).estimate("unavailability", times), truth, 1e-7, 1e-10)


def test_a_crew_clock_against_the_papers_kind_of_formula():
    lam, shape, rate = mpmath.mpf(0.05), mpmath.mpf("0.7"), mpmath.mpf("0.1")

    def unreliability(s):
        g = (rate / (rate + s + lam)) ** shape
        return 2 * lam * lam * (1 - g) / (s + lam) / (s + 2 * lam * (1 - g)) / s

    solution = mr.solve(pair_with_crew(0.05, "gamma(0.7, rate=0.1)"))
    with mpmath.workdps(60):
        times = [1e-6, 2, 80]
        truth = [mpmath.invertlaplace(unreliability, t) for t in times]
        tail = mpmath.invertlaplace(lambda s: 1 / s - unreliability(s), 3000)
    assert_holds(solution.estimate("unreliability", times), truth, 1e-7)
    assert tail < 1e-20
    assert_holds(solution.estimate("reliability", 3000), tail, 1e-7)


@pytest.mark.parametrize("lam", ["0.05", "1e-7"])
def test_the_final_hazard_is_the_first_pole(lam):
    with mpmath.workdps(40):
        rate = mpmath.mpf(lam)
        pole = mpmath.findroot(
            lambda x: 2 * rate * (1 - (1 + 10 * (rate - x)) ** -mpmath.mpf("0.7")) - x,
            (0, rate),
            "anderson",
        )
    solution = mr.solve(pair_with_crew(float(lam), "gamma(0.7, rate=0.1)"))
    assert_holds(solution.estimate("hazard"), pole, 1e-7)


@pytest.mark.parametrize("life", ["lognormal(0, 1)", "weibull(0.5, 1)"])
def test_a_heavy_tail_leaves_no_such_pole(life):
    with pytest.raises(mr.SolverError, match="no limit"):
        mr.solve(model_of([(0, 1, 2.0), (1, 2, {"time": life})], [2])).hazard()


def test_a_bounded_life_has_no_final_hazard():
    model = model_of([(0, 1, 0.18), (0, 1, {"time": "deterministic(3.96)"})], [1])
    with pytest.raises(mr.SolverError, match="no limit"):
        mr.solve(model).hazard()


def test_a_steep_early_rise_keeps_its_digits():
    edges = [(i, i + 1, {"time": "gamma(3.5, rate=1)"}) for i in range(6)]
    times = np.array([0.01, 1, 21, 150])
    solution = mr.solve(model_of(edges, [6]))
    assert_holds(
        solution.estimate("unreliability", times), special.gammainc(21, times), 1e-7, 1e-12
    )
    assert_holds(solution.estimate("reliability", times), special.gammaincc(21, times), 1e-7, 1e-12)


def test_the_far_tail_of_two_wearing_lives_in_a_row():
    life = {"time": "weibull(2, 100)"}
    x = np.array([3, 10, 14])
    truth = np.exp(-(x**2)) + math.sqrt(math.pi / 2) * x * np.exp(-(x**2) / 2) * special.erf(
        x / 2**0.5
    )
    solution = mr.solve(model_of([(0, 1, life), (1, 2, life)], [2]))
    assert_holds(solution.estimate("reliability", 100 * x), truth, 1e-7, 1e-12)


def test_clocks_race_each_other_and_a_rate():
    a, b = stats.weibull_min(0.6, scale=30), stats.lognorm(0.5, scale=12)
    edges = [
        ("ok", "a", {"time": a}),
        ("ok", "b", {"time": "lognormal(log(12), 0.5)"}),
        ("ok", "c", 0.02),
    ]
    solution = mr.solve(model_of(edges, ["a", "b", "c"]))

    def area(f):
        return integrate.quad(
            lambda x: f(x) * math.exp(-0.02 * x), 0, 500, epsabs=0, epsrel=1e-12, limit=200
        )[0]

    assert_holds(solution.estimate("mttf"), area(lambda x: a.sf(x) * b.sf(x)), 1e-7, 1e-11)
    causes = solution.failure_causes()
    assert causes["b"] == pytest.approx(area(lambda x: a.sf(x) * b.pdf(x)), rel=1e-9)
    assert sum(causes.values()) == pytest.approx(1, rel=1e-12)


@pytest.mark.parametrize(
    "repair",
    [stats.fisk(3, scale=8), stats.weibull_min(0.8, loc=2, scale=5), stats.triang(0.3, 1, 9)],
    ids=["power tail", "shifted", "triangular"],
)
def test_a_scipy_distribution(repair):
    solution = mr.solve(unit(0.01, {"time": repair}))
    assert_holds(solution.estimate("mean_down_time"), repair.mean(), 1e-6)
    assert solution.unavailability(1e6) == pytest.approx(solution.unavailability(), rel=1e-6)


@pytest.mark.parametrize("life", [stats.fisk(3, scale=10), stats.lomax(1.5), stats.lomax(0.8)])
def test_the_moments_of_a_power_tail(life):
    solution = mr.solve(unit({"time": life}))
    assert_holds(solution.estimate("mttf"), life.mean(), 1e-7)
    assert_holds(
        solution.estimate("ttf_variance"),
        np.nan_to_num(life.var(), nan=np.inf, posinf=np.inf),
        1e-7,
    )


def test_a_phase_type_clock_runs_beside_a_general_one():
    """Two independent units in parallel, so the unavailability is a product."""
    life, repair = (
        {"time": "erlang(3, 0.1)", "clock": "life"},
        {"time": "weibull(2, 9)", "clock": "fix"},
    )
    edges = [(f"u{b}", f"d{b}", life) for b in "ud"] + [(f"d{b}", f"u{b}", 0.2) for b in "ud"]
    edges += [(f"{a}u", f"{a}d", 0.03) for a in "ud"] + [(f"{a}d", f"{a}u", repair) for a in "ud"]
    times = [5, 60, np.inf]
    estimate = mr.solve(model_of(edges, ["dd"])).estimate("unavailability", times)
    one, other = (mr.solve(x).unavailability(times) for x in (unit(life, 0.2), unit(0.03, repair)))
    assert estimate.method == "regenerative"
    assert_holds(estimate, one * other, 1e-7, 1e-9)


def test_a_long_queue_for_one_crew_follows_pollaczek_and_khinchine():
    crew = {"time": "lognormal(mean=2, sd=1)", "clock": "crew"}
    edges = [(i, i + 1, 0.1) for i in range(40)] + [(i + 1, i, crew) for i in range(40)]
    model = model_of(edges, [40])
    model.add_reward("waiting", states={i: i for i in range(41)})
    truth = 0.2 + 0.1**2 * 5 / (2 * 0.8)
    assert_holds(mr.solve(model).estimate("reward_rate:waiting", [3000, np.inf]), [truth] * 2, 1e-7)


def test_a_self_loop_restarts_only_its_own_clock_and_counts():
    loop = {"time": "gamma(1.7, rate=1)", "label": "visit"}
    model = model_of([("a", "a", loop), ("a", "a", 3.0), ("a", "d", 1e-300)], ["d"])
    model.add_reward("visits", events={"visit": 1})
    assert_holds(mr.solve(model).estimate("reward:visits", 9), gamma_renewals(1.7, 1, 9), 1e-7)


def test_overlapping_clocks_are_named_in_the_refusal():
    model = pair_with_crew(0.01, "weibull(2, 9)")
    for state in (2, 1):
        model.add_transition(state, 0, time="weibull(3, 500)", clock="wear")
    with pytest.raises(mr.SolverError, match=r"from '2' to '1', clock 'wear' keeps.*clock 'crew'"):
        mr.solve(model, "regenerative")


def test_a_tolerance_that_cannot_be_met_is_told():
    solution = mr.solve(pair_with_crew(0.01, "weibull(2, 9)"), rtol=1e-14)
    with pytest.warns(mr.AccuracyWarning, match="unavailability at t = 30"):
        solution.unavailability(30)
