import math
import pickle
import warnings

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import markovrel as mr
from markovrel.distributions import Weibull
from markovrel.solvers.measures import MEASURES


def test_the_grid_is_full_and_pandas_takes_it(unit, only_batches):
    over = {"lam": [0.01, 0.02], "mu": np.geomspace(1, 100, 3)}
    found = mr.sweep(unit, ["mttf", "unavailability"], over=over, t=[5, 0, np.inf])
    names = ["lam", "mu", "t", "mttf", "mttf_error", "unavailability", "unavailability_error"]
    assert list(pd.DataFrame(found).columns) == names
    lam, mu, t = (found[name] for name in names[:3])
    assert_array_equal(lam, np.repeat([0.01, 0.02], 9))
    assert_array_equal(t, np.tile([5, 0, np.inf], 6))
    assert_allclose(found["mttf"], 1 / lam, rtol=1e-14)
    exact = -lam / (lam + mu) * np.expm1(-(lam + mu) * t)
    assert (np.abs(found["unavailability"] - exact) <= found["unavailability_error"]).all()
    assert (found["unavailability_error"] <= 1e-10 * exact).all()
    assert_array_equal(pickle.loads(pickle.dumps(found))["mttf"], found["mttf"])


def test_stiff_points_keep_their_digits(pair, only_batches):
    over = {"lam": np.geomspace(1e-15, 1e3, 40), "mu": np.geomspace(1e-6, 1e6, 25)}
    found = mr.sweep(pair("exponential(mu)", mu=1), ["unavailability", "mttf"], over=over)
    lam, mu = found["lam"], found["mu"]
    assert_allclose(found["mttf"], (3 * lam + mu) / (2 * lam**2), rtol=1e-13)
    exact = 2 * lam**2 / (mu**2 + 2 * lam * mu + 2 * lam**2)
    assert_allclose(found["unavailability"], exact, rtol=1e-13)


def random_model(rng):
    """Zero rates make several closed classes, and clocks and delays make stages."""
    parameters = {"a": 1.0, "b": 1.0, "p": 0.5, "c": "a*b + 0.1"}
    model = mr.Model(
        up=[0, 1, 2], down=[3, 4], planned=[5], initial={0: "p", 1: "1 - p"}, parameters=parameters
    )
    for source, target in rng.integers(6, size=(11, 2)).tolist():
        rate = str(rng.choice(["a", "b", "2*c", "p*a", "0.3"]))
        model.add_transition(source, target, rate=rate, label="move")
    model.add_transition(0, 3, rate="a", delay="hypoexponential([c, 2])")
    crew = str(rng.choice(["erlang(2, b)", "hyperexponential([p, 1 - p], [b, 3])"]))
    model.add_transition(1, 0, time=crew, clock="crew", probability="p", label="move")
    model.add_transition(1, 2, time=crew, clock="crew", probability="1 - p")
    model.add_transition(3, 1, time=crew, clock="crew")
    model.add_reward("gain", states={0: "10*a", 1: 4, 3: -1}, events={"move": "-b"})
    return model


@pytest.mark.filterwarnings("ignore::markovrel.ModelWarning", "ignore::markovrel.AccuracyWarning")
@pytest.mark.parametrize("seed", range(4))
def test_batches_agree_with_solve_on_random_graphs(seed):
    model = random_model(np.random.default_rng(seed))
    measures = [*MEASURES, "reward:gain", "reward_rate:gain"]
    times = [0.0, 0.7, np.inf]
    found = mr.sweep(model, measures, over={"a": [0, 0.4], "b": [0, 2], "p": [0.3, 1]}, t=times)
    for row in range(0, len(found["t"]), 3):
        solution = mr.solve(model.with_parameters(**{x: found[x][row] for x in "abp"}))
        for name in measures:
            try:
                timed = name not in MEASURES or MEASURES[name].timed
                value = solution.estimate(name, times if timed else None).value
            except mr.SolverError:
                assert np.isnan(found[name][row + 2])
                continue
            is_mapping = isinstance(value, dict)
            columns = {f"{name}:{k}": x for k, x in value.items()} if is_mapping else {name: value}
            for column, expected in columns.items():
                assert_allclose(found[column][row : row + 3], expected, rtol=1e-9, err_msg=column)


def test_a_general_time_that_races_nothing_is_batched_by_its_mean(renewed, only_batches):
    over = {"repair.shape": [0.5, 1, 3.3], "size": [2, 20]}
    found = mr.sweep(renewed("weibull(2, size)", size=8), "unavailability", over=over)
    mean = found["size"] * np.array([math.gamma(1 + 1 / k) for k in found["repair.shape"]])
    assert_allclose(found["unavailability"], mean / (100 + mean), rtol=1e-13)


def test_a_number_of_stages_can_be_swept(pair, only_batches):
    over = {"k": [1, 2, 5], "lam": [0.01, 0.1, 1]}
    found = mr.sweep(pair("erlang(k, k/8)", k=2), "mttf", over=over)
    lam, k = found["lam"], found["k"]
    assert_allclose(found["mttf"], pair_mttf(lam, (1 + 8 * lam / k) ** -k), rtol=1e-12)


def pair_mttf(lam, transform):
    return 1 / lam + 1 / (2 * lam * (1 - transform))


def test_a_general_time_in_a_race_is_solved_point_by_point(pair):
    found = mr.sweep(pair("gamma(k, 0.2)", k=2), "mttf", over={"k": [0.5, 2, 2.5]})
    assert_allclose(found["mttf"], pair_mttf(0.01, 1.05 ** -found["k"]), rtol=1e-7)


def test_values_may_be_distributions_and_expressions(renewed):
    over = {"repair": ["deterministic(5)", Weibull(1, 7)], "lam": ["1/100", 0.02]}
    found = mr.sweep(renewed("exponential(1)"), "mean_down_time", over=over)
    assert_allclose(found["mean_down_time"], [5, 5, 7, 7], rtol=1e-7)
    assert found["repair"][2] == "weibull(shape=1, scale=7)"


def test_a_rate_that_uses_the_time():
    model = mr.Model(up=["ok"], down=["failed"], parameters={"b": 1.0})
    model.add_transition("ok", "failed", rate="2*b*t")
    found = mr.sweep(model, "reliability", over={"b": [0.1, 0.2, 0.3]}, t=2)
    assert_allclose(found["reliability"], np.exp(-4 * found["b"]), rtol=1e-7)


def counted(**parameters):
    rules = [
        {"rate": "working*lam", "set": {"working": "working - 1"}},
        {"when": "working > 0", "rate": "shock", "set": {"working": 0}},
    ]
    return mr.from_rules(
        variables={"working": "n"}, rules=rules, down_when="working == 0", parameters=parameters
    )


def test_rules_are_batched_for_each_structure(only_batches):
    found = mr.sweep(counted(n=2, lam=1, shock=0), "mttf", over={"n": [1, 3], "lam": [1, 2, 4]})
    assert_allclose(found["mttf"], np.repeat([1, 11 / 6], 3) / found["lam"], rtol=1e-14)


def test_a_rule_whose_rate_was_zero_comes_back():
    found = mr.sweep(counted(n=1, lam=1, shock=0), "mttf", over={"shock": [3, 0, 0, 0]})
    assert_allclose(found["mttf"], [0.25, 1, 1, 1], rtol=1e-14)


def test_one_state_of_a_mapping(unit):
    found = mr.sweep(unit, "probabilities:failed", over={"lam": [0.5, 1.5, 2]})
    assert_allclose(found["probabilities:failed"], [0.5, 0.75, 0.8])


@pytest.mark.parametrize(
    ("repair", "values", "cause"),
    [
        ("exponential(x)", [1, -1, 2], "x=-1: .*rate must be zero or positive"),
        ("exponential(mean=x)", [1, 0, 2], "x=0: .*mean must be positive"),
        ("uniform(x, 5)", [1, 6, 2], "x=6: .*uniform"),
        ("erlang(x, 1)", [1, 1.5, 2], "x=1.5: .*whole number"),
        ("hyperexponential([x, 0], [1, 2])", [1, 0.5, 1], "x=0.5: .*sum to 1"),
        ("exponential(x)", [1, np.nan, 2], "x=nan: .*finite"),
    ],
)
def test_a_bad_point_is_reported_and_the_others_are_kept(renewed, repair, values, cause):
    # The MTTF does not depend on the repair, which must be legal all the same.
    with pytest.warns(mr.ModelWarning, match=f"(?s)1 of 3 points .* at {cause}") as caught:
        found = mr.sweep(renewed(repair, x=1), "mttf", over={"x": values})
    assert len(caught) == 1
    assert_allclose(found["mttf"], [100, np.nan, 100])
    assert np.isnan(found["mttf_error"][1])


def test_probabilities_and_shared_clocks_are_checked_at_each_point():
    model = mr.Model(up=["a", "b"], down=["c"], parameters={"p": 0.5, "x": 1})
    model.add_transition("a", "b", time="exponential(1)", clock="k", probability="p")
    model.add_transition("a", "c", time="exponential(1)", clock="k", probability=0.5)
    model.add_transition("b", "c", time="exponential(x)", clock="k")
    for name, good, cause in (("p", 0.5, "sum to"), ("x", 1, "two distributions")):
        with pytest.warns(mr.ModelWarning, match=cause):
            found = mr.sweep(model, "mttf", over={name: [good, 0.2, 0.3]})
        assert_allclose(found["mttf"], [1.5, np.nan, np.nan])


def test_a_measure_that_fails_at_a_point_spares_the_other_measures(unit):
    with pytest.warns(mr.ModelWarning, match="mu=0: .*failure frequency"):
        found = mr.sweep(unit, ["mtbf", "mttf"], over={"mu": [0, 1, 2]})
    assert_allclose(found["mtbf"], [np.nan, 101, 100.5])
    assert_allclose(found["mttf"], 100)


def test_missed_tolerances_make_one_warning(unit):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        mr.sweep(unit, "mttf", over={"lam": np.arange(1, 9)}, rtol=1e-18)
    assert [item.category for item in caught] == [mr.AccuracyWarning]
    assert "8 of 8 points missed the tolerance" in str(caught[0].message)


@pytest.mark.parametrize(
    ("measures", "over", "t", "message"),
    [
        ("mttf", {"lamb": [1]}, None, "did you mean 'lam'"),
        ("mtff", {"lam": [1]}, None, "did you mean 'mttf'"),
        ("mttf", {"lam": []}, None, "there are none"),
        ("mttf", {"lam": [[1, 2], None]}, None, "must be a number"),
        ("mttf", {}, None, "over must map"),
        ([], {"lam": [1]}, None, "at least one measure"),
        ("mttf", {"lam": [1]}, 5, "takes no time"),
        ("reliability", {"t": [1]}, None, "mission time"),
        ("reliability", {"lam": [1]}, -1, "zero or positive"),
        ("mttf", {"lam": [-1, -2]}, None, "no point can be solved; at lam=-1"),
        ("probabilities:faild", {"lam": [1, 2, 3]}, None, "did you mean 'failed'"),
        ("mttf", {"lam": range(10**12)}, None, "limit"),
        ("mttf", {"lam": np.ones(10**5), "mu": np.ones(10**5)}, None, "limit"),
    ],
)
def test_mistakes(unit, measures, over, t, message):
    with pytest.raises(mr.ModelError, match=message):
        mr.sweep(unit, measures, over=over, t=t)


def test_a_swept_parameter_may_not_have_a_measures_name(renewed):
    with pytest.raises(mr.ModelError, match="measure's name"):
        mr.sweep(renewed("exponential(1/mttf)", mttf=3), "mttf", over={"mttf": [1, 2]})


def test_parameters_that_move_in_step(unit):
    found = mr.sweep(unit, "availability", over={("lam", "mu"): [(1, 3), (2, 8), (1, 1)]})
    assert_allclose(found["availability"], [0.75, 0.8, 0.5])
    with pytest.raises(mr.ModelError, match="one value for each"):
        mr.sweep(unit, "availability", over={("lam", "mu"): [(1, 3), (2,)]})


def _units(count, **keys):
    units = {
        f"U{i}": {"life": f"exponential(rate={i + 1}*lam)", "repair": "exponential(rate=mu)"}
        for i in range(count)
    }
    structure = f"k_out_of_n({count - 1}, {', '.join(units)})"
    return mr.from_units(
        units=units, structure=structure, parameters={"lam": 1e-3, "mu": 0.1}, **keys
    )


def _queue(n, **keys):
    return mr.from_rules(
        variables={"w": "n"},
        down_when="w < n - 1",
        rules=[
            {"when": "w > 0", "rate": "w*lam", "set": {"w": "w - 1"}, **keys},
            {"when": "w < n", "rate": "mu", "set": {"w": "w + 1"}},
        ],
        parameters={"n": n, "lam": 1e-3, "mu": 2},
    )


def _tree():
    units = {
        "A": {"probability": "10*lam"},
        "B": {"life": "weibull(shape=2, scale=900)"},
        "C": {"life": "erlang(shape=2, rate=lam)", "repair": "exponential(mean=5)"},
    }
    return mr.from_units(
        units=units, structure="series(C, parallel(A, B))", parameters={"lam": 1e-3}
    )


@pytest.mark.parametrize(
    ("build", "measures", "t"),
    [
        (lambda: _units(3, crews=1), ["unavailability", "mttf", "ttf_variance"], None),
        (lambda: _units(5, crews=1), ["unavailability", "mttf"], None),
        (lambda: _units(30), ["unavailability", "mtbf", "mean_down_time"], None),
        (lambda: _units(30), ["unavailability", "failure_frequency"], [0, 5, 50]),
        (_tree, ["unreliability", "unavailability", "failure_density"], [10, 500]),
        (lambda: _queue(400), ["unavailability", "reliability"], 3),
        (lambda: _queue(4, delay="exponential(mean=0.1)"), ["unavailability", "mttf"], None),
    ],
    ids=["crews", "326 states", "blocks", "blocks in time", "tree", "401 states", "delay"],
)
def test_generated_models_are_compiled_once(build, measures, t, only_batches):
    model, rates = build(), [0.0005, 0.001, 0.002]
    found = mr.sweep(model, measures, over={"lam": rates}, t=t)
    for measure in measures:
        alone = [mr.solve(model.with_parameters(lam=x)).estimate(measure, t).value for x in rates]
        assert found[measure] == pytest.approx(np.ravel(alone), rel=1e-9, abs=0)


def test_a_bad_point_among_independent_units_is_kept_apart():
    with pytest.warns(mr.ModelWarning, match="1 of 4 points"):
        found = mr.sweep(_units(12), "availability", over={"lam": [1e-3, -1e-3, 0, 2e-3]})
    assert np.isnan(found["availability"]).tolist() == [False, True, False, False]
    assert found["availability"][2] == 1


def test_the_causes_of_failure_of_units_point_by_point():
    found = mr.sweep(_units(3, crews=1), "failure_causes", over={"lam": [1e-3, 2e-3]})
    chances = [x for name, x in found.items() if ":" in name and not name.endswith("_error")]
    assert np.sum(chances, axis=0) == pytest.approx(1)
