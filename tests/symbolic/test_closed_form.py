import math
import warnings

import pytest
import sympy
from scipy import integrate, stats
from symbolic_models import (
    GENERAL,
    PHASE_TYPES,
    assert_solves_alike,
    random_model,
    value_of,
)

import markovrel as mr

lam, mu, s, t = sympy.symbols("lam mu s t")


def model_of(up, down, edges, initial=None, **parameters):
    model = mr.Model(up=up, down=down, initial=initial, parameters=parameters)
    for source, target, keys in edges:
        model.add_transition(source, target, **keys if isinstance(keys, dict) else {"rate": keys})
    return model


def unit(failure="lam", repair="mu", **parameters):
    edges = [("ok", "failed", failure), ("failed", "ok", repair)]
    return model_of(["ok"], ["failed"], edges, **{"lam": 0.01, "mu": 0.5} | parameters)


def pair(time, **parameters):
    crew = {"time": time, "clock": "crew"}
    edges = [(2, 1, "2*lam"), (1, 0, "lam"), (1, 2, crew), (0, 1, crew)]
    return model_of([2, 1], [0], edges, **{"lam": 0.02, "m": 8} | parameters)


def line(n, lam):
    edges = [(i, i + 1, f"{n - i}*lam") for i in range(n)] + [(i + 1, i, "mu") for i in range(n)]
    return model_of(range(n), [n], edges, lam=lam, mu=1)


def equal(found, expected):
    return sympy.cancel(found - expected) == 0


class TestAgainstTheSolver:
    LONG_RUN = (
        *("mttf", "ttf_variance", "uptime_to_failure", "failure_causes", "probabilities"),
        *("unavailability", "failure_frequency", "expected_failures"),
        *("reward_rate:profit", "reward:profit"),
    )

    @pytest.mark.parametrize("seed", range(4))
    def test_phase_types(self, seed):
        model = random_model(seed, clocks=1)
        for measure in self.LONG_RUN:
            assert_solves_alike(model, measure)
        for measure in ("probabilities", "hazard", "mean_unavailability", "reward:profit"):
            assert_solves_alike(model, measure, t=0.8, floor=1e-14)

    @pytest.mark.parametrize("seed", range(4))
    def test_general_times(self, seed):
        model = random_model(seed, GENERAL, clocks=1)
        for measure in self.LONG_RUN:
            assert_solves_alike(model, measure, rel=1e-6)

    @pytest.mark.parametrize(("seed", "times"), [(8, PHASE_TYPES), (8, GENERAL)])
    def test_a_system_that_goes_on_failing(self, seed, times):
        assert_solves_alike(random_model(seed, times, clocks=1), "mean_down_time", rel=1e-6)

    @pytest.mark.parametrize(
        "time",
        [
            "weibull(shape=0.7, scale=m)",
            "lognormal(mean=m, sd=4)",
            "lognormal(median=m, error_factor=3)",
            "lognormal(1, 0.5)",
            "erlang(30, 30/m)",
            "gamma(shape=m, scale=2)",
        ],
    )
    def test_one_crew_with_each_family(self, time):
        assert_solves_alike(pair(time), "unavailability", rel=1e-7)

    @pytest.mark.parametrize("life", ["weibull(2.5, 1000)", "lognormal(mean=900, sd=300)"])
    def test_age_replacement(self, life):
        edges = [
            ("ok", "failed", {"time": life}),
            ("ok", "new", {"time": "deterministic(T)"}),
            ("ok", "failed", 1e-4),
            ("new", "ok", 0.2),
            ("failed", "ok", {"time": "lognormal(mean=48, sd=30)"}),
        ]
        model = model_of(["ok", "new"], ["failed"], edges, T=600)
        for measure in ("unavailability", "ttf_variance"):
            assert_solves_alike(model, measure, rel=1e-6)

    def test_a_proof_test_over_a_unit_that_is_also_repaired(self):
        test = {"time": "deterministic(T)", "clock": "test"}
        edges = [(0, 1, "lam"), (1, 0, "mu"), (1, 2, "lam"), *((i, 0, test) for i in range(3))]
        assert_solves_alike(model_of([0, 1], [2], edges, lam=0.01, mu=0.1, T=50), "unavailability")

    @pytest.mark.parametrize("measure", ["reliability", "availability", "expected_failures"])
    @pytest.mark.parametrize("time", ["erlang(2, 2/m)", "rayleigh(m)"])
    def test_the_transform_is_the_integral_of_the_curve(self, measure, time):
        model = pair(time)
        curve = getattr(mr.solve(model), measure)
        expected, _ = integrate.fixed_quad(lambda x: curve(x) * math.e ** (-x / 2), 0, 80, n=80)
        found = value_of(mr.closed_form(model, measure, of="s"), model, s=0.5)
        assert found == pytest.approx(expected, rel=1e-9)

    def test_general_symbols_take_the_values_that_they_stand_for(self):
        model = pair("repair", repair="erlang(2, 2/m)")
        x = sympy.Symbol("x")
        transform = (1 + 4 * x) ** -2
        functions = {"g_repair": transform, "g1_repair": -transform.diff(x)}
        for measure in ("unavailability", "ttf_variance"):
            formula = mr.closed_form(model, measure, general=True)
            for name, function in functions.items():
                formula = formula.replace(sympy.Function(name), sympy.Lambda(x, function))
            expected = mr.solve(model).estimate(measure).value
            assert value_of(formula, model, E_repair=8) == pytest.approx(expected, rel=1e-10)


class TestTextbookForms:
    def test_one_unit(self):
        assert mr.closed_form(unit(), "availability") == mu / (lam + mu)
        assert mr.closed_form(unit(), "ttf_variance") == lam**-2
        assert mr.closed_form(unit(), "mtbf") == (lam + mu) / (lam * mu)
        assert mr.closed_form(unit(), "availability", of="s") == (mu + s) / (s * (lam + mu + s))
        in_time = mr.closed_form(unit(), "availability", of="t", symbols="base")
        assert in_time == mu / (lam + mu) + lam * sympy.exp(-(t * (lam + mu))) / (lam + mu)

    def test_a_pair_with_one_crew(self):
        g, mean = sympy.Function("g_crew")(lam), sympy.Symbol("E_crew")
        model = pair("weibull(2, m)")
        mttf, availability = (
            mr.closed_form(model, x, general=True) for x in ("mttf", "availability")
        )
        assert equal(mttf, (3 - 2 * g) / (2 * lam * (1 - g)))
        assert equal(availability, (2 - g) / (g + 2 * lam * mean))

    def test_a_proof_test(self):
        test = {"time": "deterministic(T)", "clock": "test"}
        model = model_of([0], [1], [(0, 1, "lam"), (0, 0, test), (1, 0, test)], lam=1e-6, T=8760)
        x = lam * sympy.Symbol("T")
        assert equal(mr.closed_form(model, "mean_availability"), (1 - sympy.exp(-x)) / x)

    def test_independent_units_come_out_as_a_product(self):
        units = {x: {"life": f"exponential(l{x})", "repair": f"exponential(m{x})"} for x in "ABCD"}
        values = {f"{kind}{x}": ord(kind) + ord(x) / 7 for kind in "lm" for x in "ABCD"}
        model = mr.from_units(units=units, structure="parallel(A, B, C, D)", parameters=values)
        rates = [sympy.symbols(f"l{x} m{x}") for x in "ABCD"]
        assert mr.closed_form(model, "unavailability") == sympy.prod(a / (a + b) for a, b in rates)

    def test_stiff_formulas_keep_their_digits_in_floating_point(self):
        model = line(4, 1e-9)
        for measure in ("mttf", "unavailability"):
            function = sympy.lambdify([lam, mu], mr.closed_form(model, measure), "math")
            expected = mr.solve(model).estimate(measure).value
            assert function(1e-9, 1.0) == pytest.approx(expected, rel=1e-13, abs=0)

    def test_a_weibull_rate(self):
        model = model_of(
            ["ok"], ["failed"], [("ok", "failed", "k/eta*(t/eta)^(k - 1)")], k=2, eta=9
        )
        mttf, variance = (mr.closed_form(model, x) for x in ("mttf", "ttf_variance"))
        life = stats.weibull_min(0.6, scale=9)
        assert value_of(mttf, model, k=0.6) == pytest.approx(life.mean())
        assert value_of(variance, model, k=0.6) == pytest.approx(life.var())
        density = mr.closed_form(model, "failure_density", of="t", symbols="base")
        assert value_of(density, model, k=0.6, t=4) == pytest.approx(life.pdf(4))


class TestSumsOfExponentials:
    def test_repeated_roots(self):
        model = model_of(["ok"], ["failed"], [("ok", "failed", {"time": "erlang(3, lam)"})], lam=2)
        found = mr.closed_form(model, "reliability", of="t", symbols=["lam"])
        assert equal(found, (1 + lam * t + (lam * t) ** 2 / 2) * sympy.exp(-lam * t))
        in_numbers = sympy.nsimplify(mr.closed_form(model, "reliability", of="t"))
        assert equal(in_numbers, found.subs(lam, 2))

    def test_complex_roots_give_real_waves(self):
        model = model_of([0], [1, 2], [(0, 1, 1), (1, 2, 1), (2, 0, 1)])
        found = mr.closed_form(model, "availability", of="t")
        assert found.has(sympy.cos) and not found.has(sympy.I, sympy.sin)
        expected = (1 + 2 * math.exp(-1.5 * 2) * math.cos(math.sqrt(3))) / 3
        assert value_of(found, model, t=2) == pytest.approx(expected, rel=1e-14)

    def test_repeated_complex_roots(self):
        ring = [(0, 1, 1), (1, 2, 1), (2, 0, 1), (2, 3, 1)]
        model = model_of(range(6), [6], ring + [(i + 3, j + 3, x) for i, j, x in ring])
        assert_solves_alike(model, "unreliability", t=3, rel=1e-13)

    def test_roots_that_nearly_coincide(self):
        model = model_of([0, 1, 2], [3], [(i, i + 1, 1 + i * 1e-13) for i in range(3)])
        assert_solves_alike(model, "reliability", t=2, rel=1e-13)

    @pytest.mark.parametrize("time", [1e-5, 1, 1e6, 1e30])
    def test_rates_many_orders_apart(self, time):
        assert_solves_alike(line(4, 1e-15), "unreliability", t=time, rel=1e-10)

    @pytest.mark.parametrize(("stages", "time"), [(2, 1e-6), (3, 1e-6), (5, 1e-4), (20, 0.1)])
    def test_a_float_keeps_its_digits_as_early_as_the_manual_says(self, stages, time):
        model = unit({"time": f"erlang({stages}, 1)"})
        found = float(mr.closed_form(model, "unreliability", of="t").subs(t, time))
        assert found == pytest.approx(stats.gamma.cdf(time, stages), rel=1e-13, abs=0)

    def test_square_roots_in_symbols(self):
        assert_solves_alike(line(2, 0.01), "reliability", t=50, symbols="base")
        assert_solves_alike(line(2, 0.01), "expected_failures", t=50, symbols="base")


class TestSymbols:
    def test_derived_parameters(self):
        model = unit("r0", r0="2*lam + lam_s", lam_s="1/500")
        r0, spare = sympy.symbols("r0 lam_s")
        assert mr.closed_form(model, "mttf") == 1 / (2 * lam + spare)
        assert mr.closed_form(model, "mttf", symbols="written") == 1 / r0
        assert equal(mr.closed_form(model, "mttf", symbols=["lam"]), 500 / (1000 * lam + 1))
        assert mr.closed_form(model, "mttf", symbols=[]) == sympy.Rational(500, 11)

    @pytest.mark.parametrize("name", ["E", "N", "I", "pi", "beta", "gamma", "lambda", "λ_h", "s"])
    def test_any_name_is_a_plain_symbol(self, name):
        model = unit(name, **{name: 0.25})
        assert mr.closed_form(model, "mttf") == 1 / sympy.Symbol(name)

    def test_new_symbols_give_way_to_parameters(self):
        model = unit("s", {"time": "fix"}, s=1, E_fix=2, fix="weibull(2, E_fix)")
        assert mr.closed_form(model, "reliability", of="s") == 1 / (s + sympy.Symbol("s_"))
        assert mr.closed_form(model, "mean_down_time", general=["fix"]) == sympy.Symbol("E_fix_")

    @pytest.mark.parametrize(
        "rate",
        [
            "min(lam, mu)*sqrt(mu) + exp(-mu)/pi",
            "lam*(0.1 < mu <= 1 and not lam > 1) + mod(mu, 0.3) + abs(-lam)^1.5",
            "lam*(0.1*3 > 0.3) + log10(100*mu) + ceil(mu)",
            "lam + (1/9)^(9^9) + (mu/9)^(9^9)",
        ],
    )
    def test_every_kind_of_expression(self, rate):
        assert_solves_alike(unit(rate), "mttf")

    def test_a_shape_stays_a_symbol_unless_it_had_to_count_stages(self):
        model = unit(repair={"time": "erlang(k, k*mu)"}, k=2)
        assert mr.closed_form(model, "failure_frequency", of="s").has(sympy.Symbol("k"))
        in_time = mr.closed_form(model, "reliability", of="t", symbols=["k", "lam"])
        assert in_time == sympy.exp(-lam * t)
        model.add_transition("failed", "ok", time="deterministic(3)")
        assert mr.closed_form(model, "mean_down_time").free_symbols == {mu}

    def test_what_shapes_a_generated_model_is_a_number(self):
        rules = [{"rate": "(n - failed)*lam", "set": {"failed": "failed + 1"}}]
        keys = {"variables": {"failed": 0}, "rules": rules, "down_when": "failed == n"}
        model = mr.from_rules(**keys, parameters={"n": 3, "lam": 1})
        assert mr.closed_form(model, "mttf") == 11 / (6 * lam)

    def test_a_parameter_in_a_condition_is_a_number_however_far_from_its_threshold(self):
        rules = [
            {"when": "failed == 0", "rate": "load*lam", "set": {"failed": 1}},
            {"when": "failed == 0 and load > 10", "rate": "lam", "set": {"failed": 1}},
        ]
        keys = {"variables": {"failed": 0}, "rules": rules, "down_when": "failed == 1"}
        model = mr.from_rules(**keys, parameters={"load": 2, "lam": 1})
        assert mr.closed_form(model, "mttf") == 1 / (2 * lam)  # 1/(load*lam) fails above 10

    def test_a_scipy_time_has_its_mean_and_a_symbol_for_its_transform(self):
        time = stats.fisk(3, scale=8)
        down_time = mr.closed_form(unit(repair={"time": time}), "mean_down_time")
        assert float(down_time) == pytest.approx(time.mean())
        assert mr.closed_form(pair(time), "mttf").has(sympy.Function("g_crew"))


class TestWhereTheProcessEnds:
    def test_several_closed_classes(self):
        edges = [("new", "a", "lam"), ("new", "b", "mu"), ("a", "x", 1), ("x", "a", 3)]
        start = {"new": "p", "b": "1 - p"}
        model = model_of(["new", "a", "b"], ["x"], edges, start, lam=1, mu=2, p=0.5)
        p = sympy.Symbol("p")
        assert equal(mr.closed_form(model, "unavailability"), p * lam / (4 * (lam + mu)))
        assert equal(mr.closed_form(model, "failure_causes")["x"], p * lam / (lam + mu))
        assert mr.closed_form(model, "mttf") == mr.closed_form(model, "ttf_variance") == sympy.oo

    def test_a_zero_rate_keeps_its_symbol_where_the_formula_holds_at_zero(self):
        with warnings.catch_warnings(action="error"):
            assert mr.closed_form(unit("lam + cc", cc=0), "mttf") == 1 / (lam + sympy.Symbol("cc"))
            assert mr.closed_form(unit(mu=0), "availability") == mu / (lam + mu)

    @pytest.mark.parametrize(
        ("kind", "measure", "expected"),
        [("down", "availability", mu / (lam + mu)), ("up", "mttf", 1 / lam)],
    )
    def test_a_zero_rate_that_decides_the_end_is_taken_as_zero(self, kind, measure, expected):
        model = unit(cc=0)
        model.add_state("gone", kind)
        model.add_transition("ok", "gone", rate="cc")
        with pytest.warns(mr.ModelWarning, match="takes 'cc' to be 0"):
            assert mr.closed_form(model, measure) == expected

    def test_equal_values_of_distinct_rates_are_pointed_out(self):
        model = model_of([0, 1], [2], [(0, 1, "lam"), (1, 2, "mu")], lam=1, mu=1)
        with pytest.warns(mr.ModelWarning, match="divides by .*lam.*which is 0"):
            mr.closed_form(model, "reliability", of="t", symbols="base")


def complete(n):
    edges = [(i, j, f"q{i}_{j}") for i in range(n) for j in range(n) if i != j]
    return model_of(range(n - 1), [n - 1], edges, **{rate: 1 for *_, rate in edges})


def overlapping():
    model = unit({"time": "weibull(2, 9)", "clock": "life"})
    model.add_state("worn", "up")
    model.add_transition("ok", "worn", time="lognormal(1, 1)")
    model.add_transition("worn", "failed", time="weibull(2, 9)", clock="life")
    return model


def circling():
    test = {"time": "deterministic(9)", "clock": "test"}
    edges = [(0, 1, 1), (1, 2, 1), (2, 0, 1), *((i, 0, test) for i in range(3))]
    return model_of([0, 1], [2], edges)


@pytest.mark.parametrize(
    ("model", "measure", "options", "reason"),
    [
        (
            overlapping(),
            "mttf",
            {},
            "together in state 'ok', and clock 'life' runs on when the other fires",
        ),
        (circling(), "availability", {}, "clock 'test' runs across .* not real"),
        (pair("weibull(2, m)"), "reliability", {"of": "t"}, "ask for the Laplace transform"),
        (line(3, 1), "reliability", {"of": "t", "symbols": "base"}, "equation of degree 3"),
        (unit("lam*t"), "availability", {}, "multiples of one power of t"),
        (unit("lam*t"), "reliability", {"of": "s"}, "no formula for a Laplace transform"),
        (unit("lam/t"), "mttf", {}, "no finite integral"),
        (unit(repair=0), "mtbf", {}, "only a system that is repaired"),
        (unit(), "hazard", {}, "only as a function of t"),
        (line(250, 1), "mttf", {}, "251 states, stages included, and the limit is 200"),
        (line(50, 1), "reliability", {"of": "t"}, "the limit is 40"),
        (complete(8), "mttf", {}, "too long to be of use"),
    ],
)
def test_refusals_give_the_reason(model, measure, options, reason):
    with pytest.raises(mr.SolverError, match=reason):
        mr.closed_form(model, measure, **options)


def test_a_huge_generated_model_is_refused_without_being_explored():
    units = {
        f"U{i}": {"life": f"exponential({i + 1})", "repair": "exponential(9)"} for i in range(40)
    }
    model = mr.from_units(units=units, structure=f"parallel({', '.join(units)})")
    with pytest.raises(mr.SolverError, match="more than 2,000 states"):
        mr.closed_form(model, "availability")


@pytest.mark.parametrize(
    ("measure", "options", "message"),
    [
        ("mtff", {}, "did you mean 'mttf'"),
        ("mttf", {"of": "t"}, "takes no time"),
        ("reliability", {"of": 100}, "of is 't'"),
        ("mttf", {"symbols": "lam"}, "or a list of names"),
        ("mttf", {"symbols": ["lamm"]}, "did you mean 'lam'"),
        ("mttf", {"symbols": ["fix"]}, "not a constant number"),
        ("mttf", {"general": ["fixx"]}, "did you mean 'fix'"),
    ],
)
def test_wrong_requests(measure, options, message):
    with pytest.raises(mr.ModelError, match=message):
        mr.closed_form(unit(repair={"time": "fix"}, fix="weibull(2, 3)"), measure, **options)
