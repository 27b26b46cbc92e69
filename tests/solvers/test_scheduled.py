"""Set times, beside closed forms and a plain product of matrix exponentials."""

import math

import numpy as np
import pytest
from scipy.linalg import expm

import markovrel as mr
from markovrel.solvers.scheduled import chain

TIGHT = {"rel": 1e-10, "abs": 0}


def graph(*edges, down=("d",), **keys):
    rows = [{"from": u, "to": v, **timing} for u, v, timing in edges]
    states = dict.fromkeys(row[end] for row in rows for end in ("from", "to"))
    up = [state for state in states if state not in down]
    return mr.from_dict({"up": up, "down": list(down), "transitions": rows, **keys})


def proof_tested(lam, **dates):
    return graph(("u", "d", {"rate": lam}), ("d", "u", dates))


def answers(solution, *questions):
    found = [solution.estimate(*question) for question in questions]
    assert {estimate.method for estimate in found} == {"scheduled"}
    return [estimate.value for estimate in found]


@pytest.mark.parametrize("lam", [1e-3, 1e-30])
def test_a_proof_tested_unit_has_its_sawtooth(lam):
    solution, x = mr.solve(proof_tested(lam, every=100)), 100 * lam
    times = np.array([0, 30, 100, 100.5, 1e9 + 30])
    assert solution.unavailability(times) == pytest.approx(-np.expm1(-lam * (times % 100)), **TIGHT)
    pfd = x / 2 if x < 1e-20 else 1 + math.expm1(-x) / x
    assert solution.unavailability() == pytest.approx(pfd, **TIGHT)
    assert solution.mean_unavailability(1e8) == pytest.approx(pfd, **TIGHT)
    assert solution.failure_frequency() == pytest.approx(-math.expm1(-x) / 100, **TIGHT)


@pytest.mark.parametrize("lam", [1e-3, 1e-12])
def test_the_life_of_a_tested_pair(lam):
    """Each period is survived with R(T), so MTTF = ∫R / (1 − R(T)); the life is then geometric."""
    edges = ("2", "1", {"rate": 2 * lam}), ("1", "d", {"rate": lam}), ("1", "2", {"every": 100})
    q = -math.expm1(-100 * lam)
    mttf, variance = answers(mr.solve(graph(*edges)), ("mttf",), ("ttf_variance",))
    assert mttf == pytest.approx((q + q * q / 2) / lam / q**2, **TIGHT)
    if lam < 1e-6:
        assert variance == pytest.approx(mttf**2, rel=1e-9)


def test_a_discrete_time_life_is_geometric():
    solution = mr.solve(graph(("u", "d", {"every": 0.1, "probability": 0.2})))
    found = answers(solution, ("mttf",), ("ttf_variance",), ("unreliability", 3 * 0.1))
    assert found == pytest.approx([0.5, 0.01 * 0.8 / 0.04, 1 - 0.8**3], **TIGHT)


def test_events_on_one_date_go_in_their_order_and_each_moves_once():
    first, second = ("a", "b", {"at": 5, "clock": "x"}), ("b", "d", {"at": 5, "clock": "y"})
    assert mr.solve(graph(first, second)).unavailability(5) == 1
    assert mr.solve(graph(second, first, initial="a")).unavailability(5) == 0
    assert mr.solve(graph(("a", "b", {"at": 5}), ("b", "d", {"at": 5}))).unavailability(5) == 0
    passing = graph(("a", "d", {"at": 0, "clock": "x"}), ("d", "a", {"at": 0, "clock": "y"}))
    assert answers(mr.solve(passing), ("availability", 0), ("expected_failures", 0)) == [1, 1]


@pytest.mark.parametrize(
    ("first", "second"),
    [
        ({"at": 0.1}, {"at": 19.4}),
        ({"every": 20, "at": 0.1}, {"every": 20, "at": 19.4}),
        ({"time": "deterministic(0.1)"}, {"time": "deterministic(19.3)"}),
    ],
)
def test_states_that_the_dates_rule_out_do_not_make_a_life_endless(first, second):
    solution = mr.solve(graph(("a", "b", first), ("b", "d", second)))
    assert answers(solution, ("mttf",), ("expected_failures",)) == pytest.approx([19.4, 1])


def random_model(seed, periods):
    rng = np.random.default_rng(seed)
    size = int(rng.integers(3, 6))
    rates = rng.uniform(0, 0.5, (size, size)) * (1 - np.eye(size))
    edges = [(i, j, {"rate": x}) for (i, j), x in np.ndenumerate(rates) if x]
    events = []
    for number, period in enumerate(periods):
        jump, first = rng.dirichlet(np.ones(size + 1), size)[:, :size], float(rng.integers(0, 9))
        dates = {"every": period, "at": first, "clock": f"test {number}"}
        edges += [(i, j, {**dates, "probability": p}) for (i, j), p in np.ndenumerate(jump)]
        events.append((first, period, jump + np.diag(1 - jump.sum(axis=1))))
    return graph(*edges, down=[size - 1]), rates - np.diag(rates.sum(axis=1)), events


def stepped(generator, events, t):
    """The unavailability at t, the time down, and the number of failures."""
    size = len(generator)
    flow = np.zeros((size + 2, size + 2))
    flow[:size, :size], flow[size - 1, size] = generator, 1
    flow[: size - 1, size + 1] = generator[:-1, -1]
    dates = [
        (first + k * period, number)
        for number, (first, period, _) in enumerate(events)
        for k in range(int((t - first) // period) + 1)
    ]
    state, now = np.eye(size + 2)[0], 0.0
    for date, number in sorted(dates):
        state, now, jump = state @ expm(flow * (date - now)), date, events[number][2]
        state[-1] += state[: size - 1] @ jump[:-1, -1]
        state[:size] = state[:size] @ jump
    return (state @ expm(flow * (t - now)))[-3:]


@pytest.mark.parametrize("sparse", [False, True])
@pytest.mark.parametrize("seed", range(6))
def test_random_models_agree_with_matrix_exponentials(seed, sparse, monkeypatch):
    if sparse:
        monkeypatch.setattr(chain, "_ALWAYS_DENSE", 0)
        monkeypatch.setattr(chain, "_NEVER_DENSE", 0)
    model, generator, events = random_model(seed, [[2, 3], [1.5, 4, 6], [5]][seed % 3])
    solution, times = mr.solve(model), np.array([0, 1.25, 6, 12, 77.7])
    down, spent, failures = np.transpose([stepped(generator, events, t) for t in times])
    assert solution.unavailability(times) == pytest.approx(down, **TIGHT)
    assert times * solution.mean_unavailability(times) == pytest.approx(spent, **TIGHT)
    assert solution.expected_failures(times) == pytest.approx(failures, **TIGHT)
    late = (stepped(generator, events, 180) - stepped(generator, events, 120)) / 60
    assert answers(solution, ("unavailability",), ("failure_frequency",)) == pytest.approx(late[1:])
    generator[-1] = 0
    for _, _, jump in events:
        jump[-1] = np.eye(len(jump))[-1]
    assert solution.mttf() == pytest.approx(300 - stepped(generator, events, 300)[1], rel=1e-9)


def test_periods_with_no_common_cycle_work_at_finite_times():
    model, generator, events = random_model(0, [1, math.pi])
    assert mr.solve(model).unavailability(50) == pytest.approx(stepped(generator, events, 50)[0])
    with pytest.raises(mr.SolverError, match="no short common cycle"):
        mr.solve(model, "scheduled").unavailability()
    with pytest.raises(mr.SolverError, match="the limit is 200,000"):
        mr.solve(model, "scheduled").unavailability(1e7)


def test_a_large_chain_is_stepped():
    """Twelve unlike units, all renewed at each test: the system is down when all are."""
    rates = {f"x{i}": 1e-3 * (i + 1) for i in range(12)}
    rules = [{"when": f"{x} == 0", "rate": rate, "set": {x: 1}} for x, rate in rates.items()]
    rules.append({"every": 50, "set": dict.fromkeys(rates, 0)})
    model = mr.from_rules(variables=dict.fromkeys(rates, 0), rules=rules, down_when="*".join(rates))
    solution = mr.solve(model, "scheduled")

    def down(t):
        return math.prod(-np.expm1(-rate * t) for rate in rates.values())

    nodes, weights = np.polynomial.legendre.leggauss(30)
    mean = down(25 * (nodes + 1)) @ weights / 2
    assert solution.unavailability(170) == pytest.approx(down(20), **TIGHT)
    assert solution.unavailability() == pytest.approx(mean, **TIGHT)
    assert solution.mttf() == pytest.approx(50 * (1 - mean) / down(50), **TIGHT)


def test_stages_keep_their_age_across_dates():
    edges = ("u", "d", {"time": "erlang(2, 0.1)"}), ("u", "u", {"every": 3, "label": "visit"})
    assert answers(mr.solve(graph(*edges)), ("reliability", 20)) == [pytest.approx(3 / math.e**2)]


def test_fixed_clocks_that_always_run_are_set_times():
    rules = [{"when": f"{x} == 0", "rate": 1e-4, "set": {x: 1}} for x in "ab"]
    rules += [{"time": f"deterministic({t})", "set": {x: 0}} for x, t in (("a", 10), ("b", 15))]
    model = mr.from_rules(variables={"a": 0, "b": 0}, rules=rules, down_when="a + b == 2")
    expected = math.expm1(-1e-4 * 7) * math.expm1(-1e-4 * 2)
    assert answers(mr.solve(model), ("unavailability", 3047)) == [pytest.approx(expected, **TIGHT)]


def test_fixed_clocks_whose_order_matters_are_not():
    rules = [{"time": "deterministic(2)", "set": {"a": x}} for x in (0, 1)]
    model = mr.from_rules(variables={"a": 0}, rules=rules, down_when="a == 1")
    with pytest.raises(mr.SolverError, match="order matters"):
        mr.solve(model, "scheduled").unavailability()


def day_shift(how):
    failure = {"when": "ok == 1", "rate": 1e-3, "set": {"ok": 0}}
    if how != "clocks":
        rules = [failure, {"when": "ok == 0", "rate": how, "set": {"ok": 1}}]
        return mr.from_rules(variables={"ok": 1}, rules=rules, down_when="ok == 0")
    rules = [
        failure,
        {"when": "ok == 0", "rate": "0.5*day", "set": {"ok": 1}},
        {"when": "day == 1", "time": "deterministic(8)", "set": {"day": 0}},
        {"when": "day == 0", "time": "deterministic(16)", "set": {"day": 1}},
    ]
    return mr.from_rules(variables={"ok": 1, "day": 1}, rules=rules, down_when="ok == 0")


@pytest.mark.parametrize(
    "how",
    [
        "clocks",
        "0.5*(mod(t, 24) < 8)",
        "0.5*(mod(floor(t/8), 3) == 0)",
        "if(mod(t/24, 1) >= 1/3, 0, 0.5)",
        "0.5*(cos(2*pi*(t - 4)/24) > 0.5)",
    ],
)
def test_a_day_shift_in_any_spelling(how):
    def flow(mu, hours):
        return expm(hours * np.array([[-1e-3, 1e-3, 0], [mu, -mu, 1], [0, 0, 0]]))

    day = flow(0.5, 8) @ flow(0, 16)
    settled = np.linalg.matrix_power(day, 20)[0] * [1, 1, 0]
    found = answers(mr.solve(day_shift(how)), ("unavailability",), ("unavailability", 1443))
    assert found == pytest.approx([(settled @ day)[2] / 24, (settled @ flow(0.5, 3))[1]], **TIGHT)


def test_a_single_step_in_a_rate():
    model = graph(("u", "d", {"rate": "0.01 + 0.04*(t >= 10)"}))
    mttf = -math.expm1(-0.1) / 0.01 + math.exp(-0.1) / 0.05
    found = answers(mr.solve(model), ("mttf",), ("hazard", 10), ("reliability", 30))
    assert found == pytest.approx([mttf, 0.05, math.exp(-1.1)], **TIGHT)


@pytest.mark.parametrize("rate", ["0.01*mod(t, 24)", "0.01*floor(t)", "0.01*(t^2 > 4)"])
def test_other_rates_in_t_are_not_steps_of_a_calendar(rate):
    assert mr.solve(graph(("u", "d", {"rate": rate}))).method == "time-varying"


@pytest.mark.parametrize(
    ("timing", "message"),
    [
        ({"every": 0}, "every must be positive"),
        ({"every": -3}, "every must be positive"),
        ({"at": [1, -2]}, "before the start"),
        ({"at": []}, "no date"),
        ({"every": 1, "rate": 1}, "not both"),
        ({"every": "t"}, "mission time"),
        ({"every": 1, "speed": 2}, "speed"),
        ({"time": "deterministic(1)", "speed": -1}, "speed must be finite and not negative"),
    ],
)
def test_bad_dates_are_refused(timing, message):
    with pytest.raises(mr.ModelError, match=message):
        graph(("u", "d", timing))


def test_one_event_cannot_be_more_than_certain():
    with pytest.raises(mr.ModelError, match=r"sum to 2.*clock name"):
        graph(("u", "d", {"every": 2}), ("u", "v", {"every": "4/2"}))


def test_set_times_are_saved_and_expanded(tmp_path):
    edges = ("u", "d", {"time": "erlang(2, 0.1)"}), ("d", "u", {"every": 7, "at": [2, 3]})
    mr.save(model := graph(*edges), tmp_path / "model.toml")
    assert mr.load(tmp_path / "model.toml") == model
    expected = mr.solve(model).unavailability(19)
    assert mr.solve(model.expand_stages()).unavailability(19) == pytest.approx(expected, **TIGHT)


def test_a_paused_phase_type_keeps_its_stage():
    """A repair of mean 10 is interrupted at rate 0.05 for 5 on average: 10 × 1.25 in all."""
    work = {"time": "erlang(3, 0.3)", "clock": "work"}
    edges = [("u", "d", {"rate": 0.002}), ("d", "u", work), ("e", "u", {**work, "speed": 0})]
    model = graph(*edges, ("d", "e", {"rate": 0.05}), ("e", "d", {"rate": 0.2}), down="de")
    for same in (model, model.expand_stages()):
        assert mr.solve(same).mean_down_time() == pytest.approx(12.5, **TIGHT)


@pytest.mark.parametrize("lam", [1e-2, 1e-12])
def test_the_steady_hazard_of_a_tested_pair_is_its_average_over_the_cycle(lam):
    failures = ("2", "1", {"rate": 2 * lam}), ("1", "d", {"rate": lam})
    solution = mr.solve(graph(*failures, ("1", "2", {"every": 50, "at": 70})))
    expected = -math.log1p(-(math.expm1(-50 * lam) ** 2)) / 50
    assert answers(solution, ("hazard",)) == pytest.approx([expected], **TIGHT)


@pytest.mark.parametrize(
    ("edges", "expected"),
    [
        ([("u", "d", {"every": 2, "probability": 0.25})], -math.log(0.75) / 2),
        ([("u", "d", {"rate": 0.1}), ("u", "v", {"at": 3}), ("v", "d", {"rate": 0.7})], 0.7),
        ([("u", "d", {"rate": 0.1}), ("u", "v", {"every": 3})], 0),
    ],
)
@pytest.mark.filterwarnings("ignore:no way out")
def test_the_steady_hazard_is_that_of_the_states_that_remain(edges, expected):
    assert answers(mr.solve(graph(*edges)), ("hazard",)) == pytest.approx([expected], **TIGHT)


@pytest.mark.parametrize(("p", "steps"), [(0.5, 1), (0.75, 2), (0.5001, 2)])
def test_a_quantile_that_a_jump_meets_exactly_is_its_date(p, steps):
    solution = mr.solve(graph(("u", "d", {"every": 3, "probability": 0.5})))
    assert answers(solution, (f"ttf_quantile:{p}",)) == pytest.approx([3 * steps], **TIGHT)


def test_a_first_date_may_be_very_late():
    found = mr.solve(proof_tested(0.1, every=3, at=1e300)).unavailability(10)
    assert found == pytest.approx(-math.expm1(-1), **TIGHT)


def test_simulated_intervals_cover_the_exact_answers():
    covered = []
    for seed in range(12):
        model, _, _ = random_model(seed, [[2, 3], [1.5, 4, 6], [5]][seed % 3])
        exact, simulated = mr.solve(model), mr.solve(model, "simulation", runs=2000, seed=seed)
        for question in ("mean_unavailability", 13), ("expected_failures", 12), ("reliability", 2):
            found = simulated.estimate(*question)
            distance = abs(found.value - answers(exact, question)[0])
            assert distance <= 2 * found.error
            covered.append(distance <= found.error)
    assert np.mean(covered) > 0.8


def test_the_steady_hazard_does_not_stand_for_one_at_a_late_time():
    model = graph(("u", "d", {"rate": "1 + floor(mod(t, 3))"}))
    with pytest.warns(mr.AccuracyWarning, match="undefined"):
        assert math.isnan(mr.solve(model, "scheduled").hazard(1001))
