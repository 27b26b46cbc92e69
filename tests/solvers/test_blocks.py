import math

import networkx as nx
import numpy as np
import pytest
from benchmarks.workloads import twenty_units_as_units
from definitions.structures import chance_of, random_structure
from scipy import integrate, stats

import markovrel as mr

pytestmark = pytest.mark.filterwarnings("ignore::markovrel.ModelWarning")


def blocks(structure, **units):
    return mr.solve(mr.from_units(units=units, structure=structure), "blocks")


def assert_covers(solution, measure, t, expected, rel=1e-10):
    estimate = solution.estimate(measure, t)
    assert estimate.value == pytest.approx(expected, rel=rel, abs=0)
    assert np.all(abs(estimate.value - expected) <= estimate.error + 1e-14 * np.abs(expected))


def test_the_twenty_units_have_their_exact_values():
    solution = mr.solve(twenty_units_as_units())
    assert solution.method == "blocks"
    assert_covers(solution, "unavailability", None, 1.8397832572848227e-6)
    assert_covers(solution, "unavailability", 100, 1.8397325165993829e-6)


@pytest.mark.parametrize("seed", range(16))
def test_blocks_the_graph_and_enumeration_agree(seed):
    rng = np.random.default_rng(seed)
    names, repaired = list("ABCDE"), seed % 2
    structure, works = random_structure(rng, names)
    units, at_two = {}, {}
    for name in names:
        lam, start = rng.choice([0.2, 1e-7]), rng.choice([0, 0, 0.1])
        units[name] = {"life": f"exponential(rate={lam})", "probability": start}
        units[name] |= {"repair": "exponential(rate=1)"} if repaired else {}
        settled = -math.expm1(-2 * (lam + repaired))
        at_two[name] = start * (1 - settled) + lam / (lam + repaired) * settled
    model = mr.from_units(units=units, structure=structure)
    diagram, graph = mr.solve(model, "blocks"), mr.solve(model, "markov")
    for solution in (diagram, graph):
        assert_covers(solution, "unavailability", 2, chance_of(lambda x: not works(x), at_two))
    timed = ["availability", "mean_unavailability", "failure_frequency", "expected_failures"]
    plain = ["mtbf", "mean_down_time"] if repaired else ["mttf", "ttf_variance"]
    for measure in timed + ([] if repaired else ["unreliability", "hazard"]):
        values = (x.estimate(measure, [0, 0.5, 30]).value for x in (diagram, graph))
        assert next(values) == pytest.approx(next(values), rel=1e-9, abs=0), measure
    for measure in plain:
        values = (x.estimate(measure).value for x in (diagram, graph))
        assert next(values) == pytest.approx(next(values), rel=1e-9, abs=0), measure


@pytest.mark.parametrize("needed", [1, 250, 497, 500])
def test_five_hundred_units_keep_their_digits(needed):
    failed = np.linspace(0.3, 0.4, 500) if needed < 300 else np.linspace(1e-9, 2e-9, 500)
    counts = np.ones(1)
    for q in failed:
        counts = np.convolve(counts, [1 - q, q])
    units = {f"u{i}": {"probability": q} for i, q in enumerate(failed)}
    solution = blocks(f"k_out_of_n({needed}, {', '.join(units)})", **units)
    assert_covers(solution, "unavailability", None, counts[501 - needed :].sum())


def test_a_diagram_can_be_deeper_than_the_stack():
    names = [f"u{i}" for i in range(1500)]
    structure = f"parallel(series({', '.join(names)}), spare)"
    solution = blocks(structure, **{x: {"probability": 1e-9} for x in [*names, "spare"]})
    assert_covers(solution, "unavailability", 0, -math.expm1(1500 * math.log1p(-1e-9)) * 1e-9)


@pytest.mark.parametrize("seed", range(6))
def test_random_networks_agree_with_enumeration(seed):
    graph = nx.gnm_random_graph(6, 9, seed, directed=bool(seed % 2))
    graph.add_edges_from([(0, 3), (3, 5)])
    edges = {f"e{u}_{v}": (u, v) for u, v in list(graph.edges)[:9]}
    nx.set_edge_attributes(graph, {ends: name for name, ends in edges.items()}, "unit")
    failed = dict(zip(edges, np.linspace(0.1, 0.6, 9), strict=True))

    def connects(cut):
        return nx.has_path(nx.restricted_view(graph, [], [edges[x] for x in cut]), 0, 5)

    units = {name: {"probability": q} for name, q in failed.items()}
    model = mr.from_units(units=units, structure=graph, terminals=(0, 5))
    assert_covers(mr.solve(model), "availability", 0, chance_of(connects, failed))


@pytest.mark.parametrize("shape", [0.4, 1.5, 60])
def test_weibull_units_in_series(shape):
    weibull = {"life": f"weibull({shape}, 100)", "repair": "lognormal(mean=8, sd=4)"}
    solution = blocks("series(A, B, C)", A=weibull, B=weibull, C=weibull)
    first = stats.weibull_min(shape, scale=100 / 3 ** (1 / shape))
    assert_covers(solution, "unreliability", [1, 90], first.cdf([1, 90]))
    assert_covers(solution, "failure_density", 90, first.pdf(90))
    assert_covers(solution, "mttf", None, first.mean())
    assert solution.ttf_variance() == pytest.approx(first.var(), rel=1e-10)
    life = 100 * math.gamma(1 + 1 / shape)
    assert_covers(solution, "availability", None, (life / (life + 8)) ** 3)
    assert_covers(solution, "mean_up_time", None, life / 3)


def test_lives_with_corners_and_long_tails():
    uniform, fixed = {"life": "uniform(0, 10)"}, {"life": "deterministic(4)"}
    assert_covers(blocks("parallel(A, B)", A=uniform, B=fixed), "mttf", None, 4 + 6 * 0.3)
    assert_covers(blocks("series(A, B)", A=uniform, B=fixed), "expected_failures", 4, 1)
    assert_covers(blocks("A", A={"life": "lognormal(0, 4)"}), "mttf", None, math.exp(8))
    assert blocks("parallel(A, B)", A=uniform, B={"probability": 0.5}).mttf() == math.inf


@pytest.mark.parametrize(("shape", "density"), [(0.3, math.inf), (0.5, 0.25), (0.8, 0)])
def test_an_infinite_density_at_the_start(shape, density):
    young = {"life": f"weibull({shape}, 4)"}
    assert blocks("parallel(A, B)", A=young, B=young).failure_density(0) == pytest.approx(density)


def test_units_with_graphs_of_their_own():
    modes = {
        "wear": {"life": "erlang(3, 0.1)", "repair": "erlang(2, 1)"},
        "error": {"life": "exponential(rate=0.01)", "repair": "exponential(rate=3)"},
        "dead on arrival": {"probability": 0.01, "repair": "exponential(rate=0.2)"},
    }
    model = mr.from_units(units={x: {"modes": modes} for x in "AB"}, structure="parallel(A, B)")
    diagram, graph = mr.solve(model, "blocks"), mr.solve(model, "markov")
    for measure in ("unavailability", "mean_unavailability", "failure_frequency"):
        values = (x.estimate(measure, [5, 200, np.inf]).value for x in (diagram, graph))
        assert next(values) == pytest.approx(next(values), rel=1e-9, abs=0)


def test_units_with_general_times():
    general = {"life": "gamma(1.5, 0.1)", "repair": "gamma(0.5, 0.1)"}

    def down(t):  # failure n comes after 2n − 1/2 stages of rate 0.1, and its repair after 2n
        stages = 2 * np.arange(1, 40)
        return (stats.gamma.sf(t / 10, stages) - stats.gamma.sf(t / 10, stages - 0.5)).sum()

    solution = blocks("parallel(A, B)", A=general, B=general)
    assert_covers(solution, "unavailability", 25, down(25) ** 2, 1e-7)
    mean = integrate.quad(lambda t: down(t) ** 2, 0, 25, epsabs=0, epsrel=1e-12)[0] / 25
    assert_covers(solution, "mean_unavailability", 25, mean, 1e-7)


def test_periodic_units_are_not_multiplied_in_the_long_run():
    clockwork = {"life": "deterministic(9)", "repair": "deterministic(1)"}
    solution = blocks("parallel(A, B)", A=clockwork, B=clockwork)
    with pytest.raises(mr.SolverError, match="keep in step"):
        solution.unavailability()
    assert_covers(solution, "mean_unavailability", 100, 0.1, 1e-6)
    random = {"life": "exponential(mean=3)", "repair": "exponential(mean=1)"}
    assert_covers(blocks("parallel(A, B)", A=clockwork, B=random), "unavailability", None, 0.025)


PUMPS = {x: {"life": "exponential(rate=0.01)", "repair": "exponential(rate=1)"} for x in "AB"}


def test_repaired_redundant_units_need_the_graph_for_their_reliability():
    with pytest.raises(mr.SolverError, match="both redundant and repaired"):
        blocks("parallel(A, B)", **PUMPS).reliability(100)
    estimate = mr.solve(mr.from_units(units=PUMPS, structure="parallel(A, B)")).estimate("mttf")
    assert (estimate.value, estimate.method) == (pytest.approx(1.03 / 2e-4), "markov")


@pytest.mark.parametrize(
    ("keys", "reason"),
    [
        ({"crews": 1}, "share crews"),
        ({"failures_while_down": False}, "failures_while_down"),
        ({"common_cause": [{"units": ["A", "B"], "rate": 1}]}, "common cause"),
        ({"structure": "standby(A, B)"}, "stand by"),
    ],
)
def test_dependent_units_are_refused(keys, reason):
    model = mr.from_units(**{"units": PUMPS, "structure": "parallel(A, B)"} | keys)
    with pytest.raises(mr.SolverError, match=reason):
        mr.solve(model, "blocks")
