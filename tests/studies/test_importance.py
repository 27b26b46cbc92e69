import math

import numpy as np
import pytest
from definitions.structures import chance_of, random_structure, subsets

import markovrel as mr

pytestmark = pytest.mark.filterwarnings("ignore::markovrel.ModelWarning")


def static(structure, failed, **keys):
    units = {name: {"probability": q} for name, q in failed.items()}
    return mr.from_units(units=units, structure=structure, **keys)


@pytest.mark.parametrize("seed", range(20))
def test_cut_sets_and_importance_agree_with_enumeration(seed):
    rng = np.random.default_rng(seed)
    failed = dict(zip("ABCDEF", 10 ** rng.uniform(-12, -0.3, 6), strict=True))
    structure, works = random_structure(rng, list(failed))
    model = static(structure, failed)
    cuts = {cut for cut in subsets(list(failed)) if not works(cut)}
    minimal = [cut for cut in cuts if not any(other < cut for other in cuts)]
    assert sorted(mr.cut_sets(model), key=sorted) == sorted(minimal, key=sorted)
    assert set(mr.cut_sets(model, max_order=2)) == {cut for cut in minimal if len(cut) <= 2}
    assert mr.count_cut_sets(model) == len(minimal)
    for order in (2, None):
        chances = {x: math.prod(map(failed.get, x)) for x in minimal if len(x) <= (order or 6)}
        likeliest = sorted(chances, key=chances.get, reverse=True)[:3]
        assert mr.cut_sets(model, order, most_probable=3) == likeliest
    down = chance_of(cuts.__contains__, failed)
    for name, unit in mr.importance(model).items():
        decides = chance_of(lambda x, n=name: x | {n} in cuts and x - {n} not in cuts, failed)
        assert unit.birnbaum == pytest.approx(decides, rel=1e-12, abs=0)
        assert unit.criticality == pytest.approx(decides * failed[name] / down, rel=1e-12, abs=0)
        if_failed = chance_of(lambda x, n=name: x | {n} in cuts, failed)
        if_working = chance_of(lambda x, n=name: x - {n} in cuts, failed)
        own = [cut for cut in minimal if name in cut]
        share = chance_of(lambda x, own=own: any(cut <= x for cut in own), failed) / down
        expected = (if_failed / down, down / if_working if if_working else math.inf, share)
        assert (unit.raw, unit.rrw, unit.fussell_vesely) == pytest.approx(
            expected, rel=1e-12, abs=0
        )


def test_importance_in_time_is_ranked():
    units = {"A": {"life": "exponential(rate=0.1)"}, "B": {"life": "weibull(2, 3)"}}
    ranked = mr.importance(mr.from_units(units=units, structure="series(A, B)"), [4, 0])
    assert list(ranked) == ["B", "A"]
    assert ranked["B"].birnbaum == pytest.approx([math.exp(-0.4), 1])
    assert math.isnan(ranked["B"].criticality[1])


def test_too_many_cut_sets_can_be_limited_by_order(monkeypatch):
    monkeypatch.setattr("markovrel.studies.importance._MOST_CUT_SETS", 1000)
    failed = {f"u{i}": 0.1 for i in range(60)}
    model = static(f"series(valve, k_out_of_n(30, {', '.join(failed)}))", failed | {"valve": 0.1})
    with pytest.raises(mr.SolverError, match="max_order"):
        mr.cut_sets(model)
    assert mr.cut_sets(model, max_order=4) == [{"valve"}]


def test_what_has_no_importance_is_refused():
    with pytest.raises(mr.ModelError, match="units and a structure"):
        mr.importance(mr.Model(up=["ok"]))
    model = static("standby(A, B)", {"A": 0.1, "B": 0.1})
    assert mr.cut_sets(model) == [{"A", "B"}]
    with pytest.raises(mr.ModelError, match="method for importance"):
        mr.importance(model, method="markov")


def test_a_dynamic_structure_has_conditional_importance():
    units = {name: {"life": "exponential(rate=1)"} for name in "ASV"}
    ranked = mr.importance(mr.from_units(units=units, structure="series(V, spare(A, S))"), t=1)
    lasts, pair = math.exp(-1), 2 * math.exp(-1)  # a life and an Erlang time outlast t = 1
    assert ranked["V"].birnbaum == pytest.approx(pair)
    assert ranked["S"].unavailability == pytest.approx(1 - pair)
    assert ranked["S"].birnbaum == pytest.approx(lasts)
    assert ranked["A"].raw == pytest.approx((1 - lasts**2 / (1 - lasts)) / (1 - lasts * pair))
    assert ranked["A"].rrw == pytest.approx((1 - lasts * pair) / (1 - lasts))


def test_tested_units_and_probabilities_in_time_have_importance_at_a_time():
    units = {
        "A": {"life": "exponential(rate=0.1)", "test": {"every": 3}},
        "B": {"probability": "t/10"},
    }
    model = mr.from_units(units=units, structure="parallel(A, B)")
    assert mr.importance(model, 4)["B"].birnbaum == pytest.approx(-math.expm1(-0.1))
    assert mr.solve(model).unavailability(4) == pytest.approx(-0.4 * math.expm1(-0.1))
    with_rate = mr.from_dict(mr.to_dict(model) | {"parameters": {"x": 1}})
    with pytest.raises(mr.SolverError, match="function of t"):
        mr.sweep(with_rate, "failure_frequency", {"x": [1, 2]}, t=4)
    with pytest.raises(mr.SolverError, match="give a time"):
        mr.importance(model)
    for measure in ("reliability", "mean_unavailability", "expected_failures"):
        with pytest.raises(mr.SolverError, match="function of t"):
            getattr(mr.solve(model), measure)(4)
    with pytest.raises(mr.ModelError, match="'B': its probability is 2 at t = 20"):
        mr.solve(model).unavailability(20)
