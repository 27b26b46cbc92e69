"""Small models, and the check that an estimate keeps its promise."""

import numpy as np

import markovrel as mr


def model_of(edges, down, planned=(), **options):
    """A model from (source, target, rate or keys); every other state is up."""
    states = dict.fromkeys(state for edge in edges for state in edge[:2])
    up = [state for state in states if state not in (*down, *planned)]
    model = mr.Model(up, down, planned, **options)
    for source, target, keys in edges:
        model.add_transition(source, target, **(keys if isinstance(keys, dict) else {"rate": keys}))
    return model


def unit(life, repair=None):
    return model_of(
        [("ok", "failed", life), *([("failed", "ok", repair)] if repair else [])], ["failed"]
    )


def pair_with_crew(lam, repair):
    crew = {"time": repair, "clock": "crew"}
    return model_of([(2, 1, 2 * lam), (1, 0, lam), (1, 2, crew), (0, 1, crew)], [0])


def assert_holds(estimate, truth, rtol, truth_rtol=1e-14):
    """The value is within its stated error of the truth, and that error is within ``rtol``."""
    truth = np.asarray(truth, dtype=float)
    if np.isinf(truth).any():
        assert np.array_equal(estimate.value, truth)
        return
    assert np.all(np.abs(estimate.value - truth) <= estimate.error + truth_rtol * np.abs(truth))
    assert np.all(estimate.error <= rtol * np.abs(truth))
