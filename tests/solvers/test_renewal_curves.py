"""Independent repaired units in time, against sums of gamma times and the unit's own graph."""

import numpy as np
import pytest
from graphs import assert_holds, unit
from scipy import special

import markovrel as mr


def gamma_unit(life, repair, rate, t):
    """The chance of being failed and the expected failures, since gamma times add."""
    cycles = (life + repair) * np.arange(400)[:, None]
    failed = special.gammainc(cycles + life, rate * t)
    mended = special.gammaincc(cycles + life + repair, rate * t)
    early = failed - special.gammainc(cycles + life + repair, rate * t)
    late = mended - special.gammaincc(cycles + life, rate * t)
    return np.where(failed < 0.5, early, late).sum(axis=0), failed.sum(axis=0)


def units(structure, **times):
    return mr.from_dict({"structure": structure, "units": times})


def test_many_unlike_units_in_series():
    shapes, times = np.linspace(0.6, 6.1, 30), np.array([0.5, 7, 90, 1000])
    each = {
        f"u{i}": {"life": f"gamma({shape}, rate=0.01)", "repair": "gamma(0.05, rate=0.01)"}
        for i, shape in enumerate(shapes)
    }
    failed = np.array([gamma_unit(shape, 0.05, 0.01, times)[0] for shape in shapes])
    estimate = mr.solve(units(f"series({', '.join(each)})", **each)).estimate(
        "unavailability", times
    )
    assert estimate.method == "blocks"
    assert_holds(estimate, -np.expm1(np.log1p(-failed).sum(axis=0)), 1e-7, 1e-11)


def test_the_failures_of_one_unit():
    model = units("series(a)", a={"life": "gamma(2.5, rate=1)", "repair": "gamma(0.4, rate=1)"})
    times = np.array([0.1, 4, 60])
    truth = gamma_unit(2.5, 0.4, 1, times)[1]
    assert_holds(mr.solve(model).estimate("expected_failures", times), truth, 1e-7, 1e-11)


def test_a_narrow_life_that_one_series_would_smooth_over():
    model = units("series(a)", a={"life": "gamma(900.5, 10)", "repair": "gamma(100, 10)"})
    times = np.array([2995.0, 3045.0])
    truth = gamma_unit(900.5, 100, 10, times)[0]
    assert truth[0] > 3 * truth[1]
    estimate = mr.solve(model).estimate("availability", times)
    assert_holds(estimate, 1 - truth, 1e-7, 1e-10)


@pytest.mark.parametrize("repair", ["deterministic(5)", "uniform(2, 9)", "empirical([2, 5, 11])"])
def test_a_repair_with_breakpoints_agrees_with_the_time_domain(repair):
    times, life = [0, 2, 5, 10, 300], "weibull(1.5, 100)"
    graph = mr.solve(unit({"time": life}, {"time": repair})).unavailability(times)
    blocks = mr.solve(units("series(a)", a={"life": life, "repair": repair}))
    assert blocks.unavailability(times) == pytest.approx(graph, rel=1e-6, abs=0)


def test_a_year_of_age_replacement():

    modes = {
        "wear": {"life": "weibull(shape=2.8, scale=6275)", "repair": "lognormal(mean=72, sd=36)"},
        "planned": {"life": "deterministic(3000)", "repair": "deterministic(12)"},
    }
    estimate = mr.solve(units("series(a)", a={"modes": modes})).estimate(
        "mean_unavailability", 8760
    )
    assert_holds(estimate, 0.00536752869, 1e-6, 1e-9)


@pytest.mark.parametrize(
    "measure", ["mean_unavailability", "expected_failures", "failure_frequency", "mean_down_time"]
)
def test_planned_stops_are_not_failures(measure):
    """Beside an exponential unit, the whole graph is regenerative too."""
    maintenance = {"age": 30, "duration": "deterministic(2)"}
    model = units(
        "parallel(a, b)",
        a={"life": "weibull(2, 50)", "repair": "gamma(2.5, 1)", "maintenance": maintenance},
        b={"life": "exponential(0.05)", "repair": "exponential(0.3)"},
    )
    t = None if measure == "mean_down_time" else 70
    estimate, truth = mr.solve(model).estimate(measure, t), mr.solve(model, "regenerative")
    assert estimate.method == "blocks"
    assert estimate.value == pytest.approx(truth.estimate(measure, t).value, rel=2e-6)


def test_the_reliability_under_age_replacement():
    maintenance = {"age": 30, "duration": "deterministic(2)"}
    model = units("parallel(a)", a={"life": "weibull(2, 50)", "maintenance": maintenance})
    estimate = mr.solve(model).estimate("reliability", [31, 74])
    assert estimate.method == "blocks"
    assert_holds(estimate, np.exp([-0.36, -0.72 - 0.04]), 1e-6)


def test_the_mttf_of_many_unlike_units_most_of_whose_states_are_down():
    """A second failure is fatal, so each cycle has one failure and at most one repair."""
    rates = 1e-3 * (1 + np.arange(40) / 40)
    each = {
        f"u{i}": {"life": f"exponential({x})", "repair": "exponential(2)"}
        for i, x in enumerate(rates)
    }
    solution = mr.solve(units(f"k_out_of_n(39, {', '.join(each)})", **each))
    first, others = rates / rates.sum(), rates.sum() - rates
    cycle, fatal = 1 / rates.sum() + first @ (1 / (2 + others)), first @ (others / (2 + others))
    assert solution.mttf() == pytest.approx(cycle / fatal, rel=1e-10)
    assert len(solution.failure_causes()) == 40 * 39 / 2
