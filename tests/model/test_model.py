import copy
import math
import pickle

import networkx as nx
import pytest
from graphs import model_of, pair_with_crew, unit

import markovrel as mr


@pytest.fixture
def model():
    parameters = {"lam": 1e-3, "repair": "weibull(2, 8)"}
    return mr.Model(up=["working"], down=["failed"], parameters=parameters)


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({}, "either a rate or a time"),
        ({"rate": 1, "time": "repair"}, "not both"),
        ({"rate": "lma"}, "unknown parameter 'lma'; did you mean 'lam'"),
        ({"rate": "-lam"}, "not negative, not '-lam' = -0.001"),
        ({"rate": math.inf}, "must be finite"),
        ({"rate": "1/0"}, "must be finite"),
        ({"rate": "repair"}, "is a distribution, where a number is needed"),
        ({"rate": 1, "clock": "c"}, "a rate has no clock"),
        ({"rate": 1, "probability": 0.5}, "multiply it"),
        ({"time": 8}, r"deterministic\(8\)"),
        ({"time": "weibul(2, 8)"}, "did you mean 'weibull'"),
        ({"time": "weibull(2, scael=8)"}, "did you mean 'scale'"),
        ({"time": "deterministic(-1)"}, "zero or positive"),
        ({"time": "exponential(rate=t)"}, "only a rate can"),
        ({"time": "repair", "delay": "repair"}, "a delay needs a rate"),
        ({"time": "repair", "probability": 1.5}, "between 0 and 1"),
    ],
)
def test_a_bad_transition_is_named_and_leaves_the_model_unchanged(model, keys, message):
    before = copy.copy(model)
    with pytest.raises(mr.ModelError, match=f"'working' -> 'failed'.*{message}"):
        model.add_transition("working", "failed", **keys)
    assert model == before


def test_states_are_declared_once(model):
    with pytest.raises(mr.ModelError, match="did you mean 'failed'"):
        model.add_transition("working", "faild", rate=1)
    with pytest.raises(mr.ModelError, match="declared twice, as down and up"):
        model.add_state("failed")


def test_one_clock_has_one_distribution(model):
    model.add_transition("working", "failed", time="repair", clock="c")
    model.add_transition("failed", "working", time="weibull(shape=2, scale=8)", clock="c")
    with pytest.raises(mr.ModelError, match="clock 'c' has two distributions"):
        model.add_transition("failed", "failed", time="weibull(2, 9)", clock="c")
    with pytest.raises(mr.ModelError, match="clock 'c' has two distributions"):
        mr.solve(model.with_parameters(repair="weibull(3, 8)"))


def test_probabilities_sum_to_one(model):
    model.add_transition("working", "failed", time="repair", clock="c", probability=0.7)
    with pytest.raises(mr.ModelError, match=r"state 'working'.*clock 'c'.*sum to 0.7"):
        mr.solve(model)
    with pytest.raises(mr.ModelError, match=r"initial probabilities sum to 0.5"):
        mr.solve(model_of([("a", "b", 1)], ["b"], initial={"a": 0.5}))


def test_suspicious_graphs_are_warned_of():
    with pytest.warns(mr.ModelWarning, match=r"unreachable.*'spare'"):
        mr.solve(model_of([("a", "d", 1), ("spare", "d", 1)], ["d"]))
    with pytest.warns(mr.ModelWarning, match="no way out of the up state 'b'"):
        mr.solve(model_of([("a", "d", 1), ("a", "b", 1), ("b", "b", 1)], ["d"]))


def test_with_parameters_gives_a_checked_copy(model):
    model.add_transition("working", "failed", rate="lam")
    assert mr.solve(model.with_parameters(lam=0.5)).mttf() == 2
    assert model.parameters["lam"] == 1e-3
    with pytest.raises(mr.ModelError, match="did you mean 'lam'"):
        model.with_parameters(lamb=1)
    with pytest.raises(mr.ModelError, match="not negative"):
        model.with_parameters(lam=-1)


def test_the_graph_is_a_read_only_view():
    graph = pair_with_crew(0.1, "weibull(2, 9)").graph
    assert isinstance(graph, nx.MultiDiGraph)
    assert graph.nodes["0"] == {"kind": "down", "label": "0"}
    assert graph.edges["1", "2", 0] == {"time": "weibull(2, 9)", "clock": "crew"}
    assert graph.graph == {"initial": "2", "parameters": {}}
    with pytest.raises(nx.NetworkXError):
        graph.add_edge("2", "0")
    with pytest.raises(TypeError, match="read-only"):
        graph.edges["2", "1", 0]["rate"] = 5
    graph.copy().edges["2", "1", 0]["rate"] = 5


def test_edges_with_one_target_and_delay_share_a_pending_state():
    slow, quick = ({"rate": 1, "delay": f"exponential({rate})"} for rate in (1, 2))
    edges = [("a", "b", 1), ("a", "d", slow), ("b", "d", slow), ("b", "d", quick)]
    states = mr.solve(model_of(edges, ["d"])).probabilities()
    assert list(states) == ["a", "b", "d", "d (pending)", "d (pending 2)"]


def test_a_pending_state_drops_the_other_clocks():
    life = {"time": "erlang(2, 1)", "clock": "life"}
    edges = [("a", "d", life), ("a", "a", {"rate": 1, "delay": "exponential(mean=3)"})]
    # A life is completed with chance 1/4, in 3/4 hour a try; each lost try costs 3 more.
    assert mr.solve(model_of(edges, ["d"])).mttf() == pytest.approx(4 * 0.75 + 3 * 3)


def test_a_model_pickles():
    model = unit({"time": mr.distributions.Weibull(2, 9)})
    mr.solve(model).mttf()
    assert pickle.loads(pickle.dumps(model)) == model
