"""The papers' systems, stated as units, give what the plug-ins' own graphs give."""

import pytest

import markovrel as mr

# How hardware, non-critical human error and critical human error fail, under each lifetime.
WAYS = {
    "static": [{"probability": x} for x in ("F", "f", "f_C")],
    "exponential": [{"life": f"exponential(rate=lam_{x})"} for x in ("H", "NC", "C")],
    "rayleigh": [{"life": f"rayleigh(1/sqrt(2*beta_{x}))"} for x in ("H", "NC", "C")],
}


def with_human_error(structure, names, lifetime, paper):
    hardware, error, critical = WAYS[lifetime]
    unit = {"modes": {"hardware": hardware, "human error": error}}
    return mr.from_units(
        units=dict.fromkeys(names, unit) | {"operator": critical},
        structure=f"series(operator, {structure})",
        parameters=paper.parameters,
    )


def parallel_series(m, n, lifetime, **values):
    paper = mr.build("parallel-series", m=m, n=n, lifetime=lifetime, **values)
    branches = [[f"u{j}_{i}" for i in range(n)] for j in range(m)]
    structure = ", ".join(f"series({', '.join(branch)})" for branch in branches)
    names = [name for branch in branches for name in branch]
    return with_human_error(f"parallel({structure})", names, lifetime, paper), paper


def assert_equal(units, paper, measure, t=None, method="auto", rel=1e-10):
    expected = mr.solve(paper).estimate(measure, t).value
    found = mr.solve(units, method).estimate(measure, t).value
    assert found == pytest.approx(expected, rel=rel, abs=0)


@pytest.mark.parametrize(("m", "n"), [(2, 3), (5, 6), (9, 10)])
@pytest.mark.parametrize("f_C", [0, 0.03, 0.05, 0.07, 0.09])
def test_gayathris_figure_2(m, n, f_C):
    assert_equal(*parallel_series(m, n, "static", f_C=f_C), "reliability", 0)


@pytest.mark.parametrize("m", range(2, 7))
@pytest.mark.parametrize("lam_C", [0.01, 0.03, 0.05, 0.07, 0.09])
def test_gayathris_figure_3(m, lam_C):
    assert_equal(*parallel_series(m, m + 1, "exponential", lam_C=lam_C), "mttf")


@pytest.mark.parametrize("beta_C", [0.01, 0.05])
def test_gayathris_figure_4_with_units_that_fail(beta_C):
    models = parallel_series(2, 3, "rayleigh", beta_C=beta_C)
    assert_equal(*models, "reliability", [2, 4, 6, 8], rel=1e-7)


@pytest.mark.parametrize("lifetime", ["static", "exponential"])
def test_gayathris_system_as_a_generated_graph(lifetime):
    assert_equal(*parallel_series(3, 4, lifetime), "unreliability", [0, 2], "markov")


@pytest.mark.parametrize(
    ("lifetime", "method"),
    [("rayleigh", "blocks")] + [(x, y) for x in list(WAYS)[:2] for y in ("blocks", "markov")],
)
def test_the_bridge(lifetime, method):
    paper = mr.build("bridge", lifetime=lifetime)
    network = "network(s, t, [s, a, A], [s, b, B], [a, b, C], [a, t, D], [b, t, E])"
    units = with_human_error(network, "ABCDE", lifetime, paper)
    assert_equal(
        units, paper, "reliability", [0, 3], method, 1e-7 if lifetime == "rayleigh" else 1e-10
    )


@pytest.mark.parametrize(("k", "n"), [(1, 2), (2, 3), (2, 5), (3, 7)])
@pytest.mark.parametrize("warm", [False, True])
def test_yangs_k_out_of_n(k, n, warm):
    """Up to the first failure; after it, Yang repairs the whole system at once."""
    paper = mr.build("k-out-of-n", k=k, n=n, **({"lam_s": 2e-5} if warm else {}))
    names = [f"u{i}" for i in range(n)]
    unit = {"life": "exponential(rate=lam)", "repair": "exponential(rate=mu)"}
    block = f"k_out_of_n({k}, {', '.join(names)})"
    if warm:
        unit["standby_life"] = "exponential(rate=lam_s)"
        block = f"standby({', '.join(names)}, active={k})"
    units = mr.from_units(
        units=dict.fromkeys(names, unit) | {"operator": {"life": "exponential(rate=lam_h)"}},
        structure=f"series(operator, {block})",
        crews=1,
        common_cause=[{"units": names, "rate": "lam_c"}],
        parameters=paper.parameters,
    )
    for measure, t in [("mttf", None), ("ttf_variance", None), ("reliability", [500, 5000])]:
        assert_equal(units, paper, measure, t)
