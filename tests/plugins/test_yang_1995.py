"""Other sizes and settings than the thesis prints, against renewal theory and closed forms."""

import math

import numpy as np
import pytest
from scipy import integrate

import markovrel as mr

RATES = {"lam": 0.003, "mu": 0.02, "lam_c": 0.0004, "lam_h": 0.0007}
STAGES = {"lam_hA": 0.05, "lam_hB": 0.01, "omega": 0.3}
MEAN_DELAY = {"constant": 0, "increasing": 1 / 0.05, "general": 0.3 / 0.05 + 0.7 / 0.01}
REPAIRS = {
    "hardware": ("weibull(shape=0.7, scale=30)", 30 * math.gamma(1 + 1 / 0.7)),
    "common_cause": ("lognormal(mean=50, sd=40)", 50),
    "human_error": ("uniform(low=5, high=15)", 10),
    "voter": ("deterministic(12)", 12),
}


def one_life(failures, mu, shocks, human_error):
    """The mean time to failure, and each cause's chance, from the mean stay in each up state."""
    size = len(failures)
    moves = np.diag(failures[:-1], 1) + mu * np.eye(size, k=-1)
    leaving = np.array(failures) + mu * (np.arange(size) > 0) + sum(shocks.values())
    stays = np.linalg.inv(np.diag(leaving) - moves)[0]
    causes = {cause: rate * stays.sum() for cause, rate in shocks.items()}
    causes["hardware"] = failures[-1] * stays[-1]
    return stays.sum() + causes["human_error"] * MEAN_DELAY[human_error], causes


SYSTEMS = [
    ("standby", {"active": 3, "spares": 2, "lam_s": 0.001}, [0.011, 0.010, 0.009, 0.006, 0.003]),
    ("standby", {"active": 1, "spares": 0}, [0.003]),
    ("standby", {"active": 2, "spares": 0, "r1": 0.5}, [0.006, 0.5]),
    ("k-out-of-n", {"k": 3, "n": 6}, [0.018, 0.015, 0.012, 0.009]),
    ("k-out-of-n", {"k": 2, "n": 4, "lam_s": 0.0005}, [0.007, 0.0065, 0.006]),
    ("majority-voting", {"n": 5, "policy": "I", "lam_v": 0.0002}, [0.015, 0.012, 0.009]),
    ("majority-voting", {"n": 7, "policy": "II", "lam_v": 0.0002}, [0.021, 0.018, 0.015, 0.012]),
    ("majority-voting", {"n": 3, "policy": "III", "lam_v": 0.0002}, [0.009, 0.006]),
]


@pytest.mark.filterwarnings("error::markovrel.ModelWarning")
@pytest.mark.parametrize("human_error", MEAN_DELAY)
@pytest.mark.parametrize(("name", "arguments", "failures"), SYSTEMS)
def test_redundant_systems_with_any_repair(name, arguments, failures, human_error):
    policy = arguments.get("policy")
    shocks = {"common_cause": 0.0004, "human_error": 0.0007} | ({"voter": 0.0002} if policy else {})
    mttf, causes = one_life(failures, 0 if policy == "III" else 0.02, shocks, human_error)
    down_time = sum(chance * REPAIRS[cause][1] for cause, chance in causes.items())

    repairs = {f"repair_{cause}": REPAIRS[cause][0] for cause in causes}
    model = mr.build(name, human_error=human_error, **RATES, **STAGES, **repairs, **arguments)
    solution = mr.solve(model)
    assert solution.mttf() == pytest.approx(mttf, rel=3e-7)
    assert solution.failure_causes() == pytest.approx(causes, rel=3e-7, abs=0)
    expected = 1 if policy == "I" else down_time / (mttf + down_time)
    assert solution.unavailability() == pytest.approx(expected, rel=3e-7, abs=0)


@pytest.mark.parametrize("n", [1, 4])
def test_parallel_units_with_a_two_stage_human_error(n):
    lam, first, second, t = 0.002, 0.001, 0.004, 600

    def hardware(x):
        return 1 - (1 - math.exp(-lam * x)) ** n

    def waiting(x):
        return hardware(x) * first * math.exp(-first * x - second * (t - x))

    human = (second * math.exp(-first * t) - first * math.exp(-second * t)) / (second - first)
    expected = {
        "exact": hardware(t) * human,
        "lumped": hardware(t) * math.exp(-first * t) + integrate.quad(waiting, 0, t)[0],
    }
    for coupling, reliability in expected.items():
        rates = {"lam": lam, "lam_h": first, "lam_hA": second}
        model = mr.build("parallel-human-error", n=n, coupling=coupling, **rates)
        assert mr.solve(model).reliability(t) == pytest.approx(reliability, rel=1e-9)


def test_rewards_can_count_its_repairs():
    model = mr.build("standby")
    model.add_reward("call_outs", events={"system_repair": 1})
    solution = mr.solve(model)
    assert solution.reward_rate("call_outs") == pytest.approx(solution.failure_frequency())
