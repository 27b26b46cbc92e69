import math
from fractions import Fraction

import mpmath
import numpy as np
import pytest
from numpy.testing import assert_allclose

import markovrel as mr


def close(expected):
    return pytest.approx(float(expected), rel=1e-7, abs=0)


def derivatives(formula, **values):
    """A formula's partial derivatives, in 80 digits."""
    with mpmath.workdps(80):
        exact = {name: mpmath.mpf(x) for name, x in values.items()}
        return {
            name: float(mpmath.diff(lambda y, name=name: formula(**exact | {name: y}), x))
            for name, x in exact.items()
        }


def redundant(**parameters):
    """One out of four, with a common cause, and a restart of the failed system."""
    model = mr.Model(up=range(4), down=[4], parameters=parameters)
    for failed in range(4):
        model.add_transition(failed, failed + 1, rate=f"{4 - failed}*lam")
        model.add_transition(failed, 4, rate="lam_c")
        if failed:
            model.add_transition(failed, failed - 1, rate="mu")
    model.add_transition(4, 0, rate="nu")
    return model


def generator(lam, lam_c, mu, nu):
    q = mpmath.zeros(5)
    for failed in range(4):
        q[failed, failed + 1] += (4 - failed) * lam
        q[failed, 4] += lam_c
        if failed:
            q[failed, failed - 1] = mu
    q[4, 0] = nu
    return q - mpmath.diag([sum(q[i, :]) for i in range(5)])


def mttf(**rates):
    return mpmath.lu_solve(-generator(**rates)[:4, :4], mpmath.ones(4, 1))[0]


def unavailability(**rates):
    return 1 / (1 + rates["nu"] * mttf(**rates))


EXACT = {
    "mttf": mttf,
    "unavailability": unavailability,
    "availability": lambda **rates: 1 - unavailability(**rates),
    "probabilities:4": unavailability,
    "failure_frequency": lambda **rates: rates["nu"] * unavailability(**rates),
}


@pytest.fixture(params=["long double", "double only"])
def platform(request, monkeypatch):
    if request.param == "double only":
        monkeypatch.setattr("markovrel.studies.derivatives._HAS_EXTENDED", False)


@pytest.mark.usefixtures("platform")
@pytest.mark.parametrize("measure", EXACT)
@pytest.mark.parametrize(
    ("lam", "lam_c"),
    [(1e-2, 1e-4), (1e-8, 0.0), (1e-7, 1e-35), (1e-4, 1e-7), (1e-5, 1e-5), (50.0, 1e-9)],
)
def test_stiff_chains_against_many_digits(measure, lam, lam_c):
    rates = {"lam": lam, "lam_c": lam_c, "mu": 1.0, "nu": 0.1}
    found = mr.sensitivity(redundant(**rates), measure)
    for name, expected in derivatives(EXACT[measure], **rates).items():
        assert found[name].derivative == close(expected), name


@pytest.mark.usefixtures("platform")
def test_a_stiff_chain_in_time():
    rates, times = {"lam": 1e-6, "lam_c": 1e-28, "mu": 1.0, "nu": 0.1}, [0.5, 300.0]
    up, down = (
        mr.sensitivity(redundant(**rates), x, t=times) for x in ("availability", "unavailability")
    )
    for place, t in enumerate(times):
        exact = derivatives(lambda t=t, **x: mpmath.expm(generator(**x) * t)[0, 4], **rates)
        for name, expected in exact.items():
            assert down[name].derivative[place] == close(expected), (name, t)
            assert up[name].derivative[place] == close(-expected), (name, t)


def test_ranking_and_elasticities(pair):
    model = pair("exponential(mu)", mu=0.5, unused=3)
    found = mr.sensitivity(model, "mttf")
    lam, mu = Fraction(1, 100), Fraction(1, 2)
    assert list(found) == ["lam", "mu", "unused"]
    assert found["lam"].elasticity == close(3 * lam / (3 * lam + mu) - 2)
    assert found["mu"].elasticity == close(mu / (3 * lam + mu))
    assert (found["unused"].derivative, found["unused"].value) == (0, 3)


def test_a_derived_parameter_moves_alone_and_with_its_sources():
    model = mr.Model(up=["ok"], down=["failed"], parameters={"a": 2, "b": 0, "r": "a^2 + 3*b"})
    model.add_transition("ok", "failed", rate="r")
    found = mr.sensitivity(model, "mttf")
    assert [found[x].derivative for x in "abr"] == [close(-1 / 4), close(-3 / 16), close(-1 / 16)]
    assert found["b"].elasticity == 0


def test_rates_and_probabilities_at_their_bounds():
    initial = {"ok": "p", "failed": "1 - p"}
    model = mr.Model(up=["ok"], down=["failed"], initial=initial, parameters={"lam": 0, "p": 1})
    model.add_transition("ok", "failed", rate="lam")
    found = mr.sensitivity(model, "reliability", t=7)
    assert (found["lam"].derivative, found["p"].derivative) == (close(-7), close(1))
    with pytest.warns(mr.AccuracyWarning, match="by lam it is 0 ± inf"):
        mr.sensitivity(model, "reliability")  # which falls from 1 to 0 at once
    with pytest.raises(mr.SolverError, match="not finite"):
        mr.sensitivity(model, "mttf")


def test_a_second_order_effect_has_slope_zero(pair):
    found = mr.sensitivity(pair("exponential(1)", lam=0), "unreliability", t=10)
    assert found["lam"].derivative == 0


def test_what_cancels_exactly_is_zero(unit):
    found = mr.sensitivity(unit, "mean_down_time")
    assert (found["lam"].derivative, found["mu"].derivative) == (0, close(-4))


def test_numbers_inside_a_distribution(renewed):
    model = renewed("weibull(1.7, scale=size)", size=8)
    found = mr.sensitivity(model, "availability", parameters=model.parameters)
    exact = derivatives(
        lambda lam, k, size: 1 / (1 + lam * size * mpmath.gamma(1 + 1 / k)), lam=0.01, k=1.7, size=8
    )
    expected = {"lam": "lam", "repair.shape": "k", "repair.scale": "size", "size": "size"}
    assert {x: found[x].derivative for x in found} == {
        x: close(exact[y]) for x, y in expected.items()
    }


def test_the_long_run_does_not_feel_the_spread_of_a_lone_repair(renewed):
    found = mr.sensitivity(renewed("lognormal(mean=8, sd=s)", s=4), "unavailability")
    assert found["s"].derivative == 0


def pair_unavailability(lam, k, rate):
    """A cycle of the crew: it idles only after a repair that saw no second failure."""
    quiet, mean = (1 + lam / rate) ** -k, k / rate
    return (mean - (1 - quiet) / lam) / (mean + quiet / (2 * lam))


@pytest.mark.parametrize(("lam", "k"), [(1e-2, 2.5), (1e-9, 0.5), (1e-3, 2.0)])
def test_general_clocks(pair, lam, k):
    found = mr.sensitivity(pair("gamma(k, rate)", lam=lam, k=k, rate=0.25), "availability")
    for name, expected in derivatives(pair_unavailability, lam=lam, k=k, rate=0.25).items():
        assert found[name].derivative == close(-expected), name


def test_a_faint_or_absent_rate_beside_a_general_clock(pair):
    def exact(lam_c):
        lam, slow = mpmath.mpf(0.01), 0.01 + lam_c
        quiet = (1 + 4 * slow) ** -mpmath.mpf(2.5)
        return (1 + 2 * lam * (1 - quiet) / slow) / (2 * lam * (1 - quiet) + lam_c)

    for lam_c in (0.0, 1e-11):
        model = pair("gamma(2.5, 0.25)", lam_c=lam_c)
        model.add_transition("both", "none", rate="lam_c")
        model.add_transition("one", "none", rate="lam_c")
        found = mr.sensitivity(model, "mttf", parameters="lam_c")["lam_c"]
        assert found.derivative == close(derivatives(exact, lam_c=lam_c)["lam_c"])


def test_a_fixed_repair_time_close_to_its_corner(renewed):
    def availability(lam, d):  # at t = 10.01, when at most one repair has ended
        return mpmath.exp(-lam * 10.01) + lam * (10.01 - d) * mpmath.exp(-lam * (10.01 - d))

    found = mr.sensitivity(renewed("deterministic(d)", d=10), "availability", t=10.01)
    exact = derivatives(availability, lam=0.01, d=10)
    assert {x: found[x].derivative for x in exact} == {x: close(y) for x, y in exact.items()}


def test_independent_units():
    units = {x: {"life": f"exponential({x}_lam)", "repair": "exponential(1)"} for x in "ab"}
    parameters = {"a_lam": 1e-15, "b_lam": 1e-15}
    model = mr.from_units(units=units, structure="parallel(a, b)", parameters=parameters)
    found = mr.sensitivity(model, "availability")
    assert [item.derivative for item in found.values()] == [close(-1e-15)] * 2


def test_a_weibull_life_in_time():
    model = mr.Model(up=["ok"], down=["failed"], parameters={"k": 1.5, "size": 1e6})
    model.add_transition("ok", "failed", time="weibull(k, size)")
    found = mr.sensitivity(model, "reliability", t=10)
    exact = derivatives(lambda k, size: mpmath.exp(-((10 / size) ** k)), k=1.5, size=1e6)
    assert {x: found[x].derivative for x in exact} == {x: close(y) for x, y in exact.items()}


def test_whole_numbers_are_skipped_with_the_reason(pair, renewed):
    for build in (pair, renewed):
        found = mr.sensitivity(build("erlang(k, 1)", k=3), "availability")
        assert list(found) == ["lam"]
        assert "whole number" in found.skipped["k"]


def test_chances_that_must_sum_to_one_cannot_move_alone():
    parameters = {"p": 0.25, "q": 0.75}
    model = mr.Model(up=["a"], down=["b"], initial={"a": "p", "b": "q"}, parameters=parameters)
    model.add_transition("a", "b", rate=1)
    found = mr.sensitivity(model, "mttf")
    assert not found
    assert "sum to" in found.skipped["p"]


def test_a_variance_needs_more_than_the_mean_of_a_time():
    model = mr.Model(up=["ok"], down=["failed"], parameters={"s": 4})
    model.add_transition("ok", "failed", time="lognormal(mean=8, sd=s)")
    assert mr.sensitivity(model, "ttf_variance")["s"].derivative == close(8)
    assert_allclose(
        mr.sweep(model, "ttf_variance", over={"s": [1, 2, 3]})["ttf_variance"], [1, 4, 9]
    )


def test_rules():
    model = mr.from_rules(
        variables={"working": 3},
        rules=[{"rate": "working*lam", "set": {"working": "working - 1"}}],
        down_when="working < k",
        parameters={"lam": 0.5, "k": 2},
    )
    found = mr.sensitivity(model, "mttf")
    assert found["lam"].derivative == close(-(1 / 3 + 1 / 2) * 4)
    assert found.skipped == {"k": "it decides which states there are"}


def test_rewards_and_their_prices(unit):
    model = mr.from_dict(mr.to_dict(unit) | {"parameters": {"lam": 0.01, "mu": 0.5, "fee": 1e-7}})
    model.add_reward("profit", states={"ok": 100}, events={"repair": "-fee"})
    found = mr.sensitivity(model, "reward_rate:profit")
    exact = derivatives(
        lambda lam, mu, fee: mu * (100 - lam * fee) / (lam + mu), lam=0.01, mu=0.5, fee=1e-7
    )
    assert {x: found[x].derivative for x in exact} == {x: close(y) for x, y in exact.items()}


def test_a_mapping_gives_mappings(unit, pair):
    slope = 0.5 / 0.51**2
    found = mr.sensitivity(unit, "probabilities")
    assert found["lam"].derivative == {"ok": close(-slope), "failed": close(slope)}
    general = mr.sensitivity(pair("gamma(2.5, 0.25)", lam=1e-12), "probabilities")["lam"]
    assert general.derivative["both"] == close(-20)  # 1 − 2 lam × the mean repair time


def test_times_keep_their_shape(unit):
    times = np.array([[50, 0], [np.inf, 50]])
    found = mr.sensitivity(unit, "unreliability", t=times)["lam"]
    assert_allclose(found.derivative, np.where(times == 50, 50 * math.exp(-0.5), 0), rtol=1e-9)


@pytest.mark.parametrize("measure", ["reliability", "mean_availability"])
def test_a_jump_or_a_corner_gets_a_warning(measure):
    model = mr.Model(up=["ok"], down=["failed"], parameters={"life": 5})
    model.add_transition("ok", "failed", time="deterministic(life)")
    with pytest.warns(mr.AccuracyWarning, match="by life at t = 5"):
        mr.sensitivity(model, measure, t=5)


def test_mistakes(unit):
    with pytest.raises(mr.ModelError, match="did you mean 'lam'"):
        mr.sensitivity(unit, "mttf", parameters=["lamb"])
    with pytest.raises(mr.ModelError, match="takes no time"):
        mr.sensitivity(unit, "mttf", t=3)
    with pytest.raises(mr.ModelError, match="takes a Model"):
        mr.sensitivity("standby", "mttf")


@pytest.mark.parametrize("keys", [{"every": "T"}, {"time": "deterministic(T)", "clock": "test"}])
def test_the_test_interval(keys):
    """One hidden failure: the PFDavg is 1 − (1 − exp(−x))/x, with x = λT."""
    model = mr.Model(up=["ok"], down=["hidden"], parameters={"lam": 2e-6, "T": 8760})
    model.add_transition("ok", "hidden", rate="lam")
    for state in ("ok", "hidden"):
        model.add_transition(state, "ok", **keys)
    intervals = np.array([730.0, 4380, 8760, 17520])
    x = 2e-6 * intervals
    swept = mr.sweep(model, "unavailability", over={"T": intervals})["unavailability"]
    assert swept == pytest.approx(1 + np.expm1(-x) / x, rel=1e-9)
    slope = (-np.expm1(-x[2]) - x[2] * np.exp(-x[2])) / x[2] ** 2
    found = mr.sensitivity(model, "unavailability")
    assert found["T"].derivative == close(2e-6 * slope)
    assert found["lam"].derivative == close(8760 * slope)


def test_one_of_two_test_intervals():
    """For rare failures the PFDavg is the sum of λT/2 over the modes."""
    model = mr.Model(up=["ok"], down=["stuck", "leaks"], parameters={"stroke": 730, "proof": 8760})
    for state, rate, period in (("stuck", 2e-8, "stroke"), ("leaks", 1e-8, "proof")):
        model.add_transition("ok", state, rate=rate)
        model.add_transition(state, "ok", every=period)
    with pytest.warns(mr.AccuracyWarning, match="misses the tolerance"):
        found = mr.sensitivity(model, "unavailability")
    assert found["stroke"].derivative == pytest.approx(1e-8, rel=1e-3)
    assert found["proof"].derivative == pytest.approx(5e-9, rel=1e-3)
