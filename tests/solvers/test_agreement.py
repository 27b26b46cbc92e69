"""On random graphs with random clocks, all methods that apply agree within their errors."""

import itertools

import numpy as np
import pytest

import markovrel as mr

pytestmark = pytest.mark.filterwarnings(
    "ignore::markovrel.ModelWarning", "ignore::markovrel.AccuracyWarning"
)

# Few distinct times, so that their fits are made once.
PHASE = ["erlang(3, 2)", "hyperexponential([0.3, 0.7], [0.4, 2])"]
SMOOTH = ["weibull(2, 1.5)", "lognormal(0, 0.7)", "gamma(0.7, 0.5)"]
BOUNDED = ["deterministic(1.37)", "uniform(0.4, 2.1)", "empirical([0.53, 1.119, 2.7071])"]
KINDS = {
    "phase types": (PHASE, PHASE),
    "one general clock": (SMOOTH, PHASE),
    "one bounded clock": (BOUNDED, PHASE),
    "overlapping": (SMOOTH, SMOOTH + BOUNDED),
    "rates in t": (PHASE, None),
}
READINGS = [
    ("unavailability", 2.9),
    ("unreliability", 2.9),
    ("mean_unavailability", 2.9),
    ("expected_failures", 2.9),
    ("failure_frequency", 2.9),
    ("unavailability", None),
    ("failure_frequency", None),
    ("mttf", None),
    ("ttf_variance", None),
]


def random_model(rng, first, second):
    """A ring of rates, and two clocks that each run in some states and lead anywhere."""
    states = list("abcde"[: rng.integers(3, 6)])
    model = mr.Model(up=states[:-1], down=states[-1:])
    for source, target in zip(states, np.roll(states, -1).tolist(), strict=True):
        model.add_transition(source, target, rate=rng.uniform(0.2, 1.5))
    for clock, times in (("x", first), ("y", second)):
        time = times and str(rng.choice(times))
        for source in rng.choice(states, rng.integers(2, len(states) + 1), replace=False).tolist():
            one, other = rng.choice(states, 2).tolist()
            if time is None:
                model.add_transition(source, one, rate=f"{rng.uniform(0.2, 1)}*min(t, 2)")
                continue
            share = rng.choice([0.3, 1.0])
            for target, probability in ((one, share), (other, 1 - share)):
                model.add_transition(
                    source, target, time=time, clock=clock, probability=probability
                )
    return model


def estimates(model, measure, t, seed):
    for method in ("markov", "time-varying", "regenerative", "stages", "simulation"):
        rtol = 0.01 if method == "stages" else None
        try:
            yield mr.solve(model, method, rtol, runs=10_000, seed=seed).estimate(measure, t)
        except mr.SolverError:
            continue


def check(kind, seed, readings):
    rng = np.random.default_rng([seed, list(KINDS).index(kind)])
    model = random_model(rng, *KINDS[kind])
    for index in rng.choice(len(READINGS), readings, replace=False):
        found = list(estimates(model, *READINGS[index], seed))
        assert len(found) >= 2
        for one, other in itertools.combinations(found, 2):
            # A 95% interval is doubled, so that chance fails one comparison in 10,000.
            allowed = one.error + other.error * (2 if other.method == "simulation" else 1)
            assert abs(one.value - other.value) <= allowed, (READINGS[index], one, other)


@pytest.mark.parametrize("seed", range(2))
@pytest.mark.parametrize("kind", KINDS)
def test_all_methods_that_apply_agree(kind, seed):
    check(kind, seed, readings=2)
