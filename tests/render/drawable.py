"""Models for the tests of pictures."""

import numpy as np

import markovrel as mr

AWKWARD = [
    "3::3",
    "<a> <b>",
    "back\\slash \\N\\",
    "say \"hi\" 'x'",
    "R&D &amp;",
    "50% $x^2$ #1;",
    "node",
    "end",
    "Défaillance Łódź",
    "</text><script>alert(1)</script>",
    "a_b ~{|}] -- `c` *d*",
    "1. fa:fa-bomb",
    "\\input{x}  λ",
]


def awkward():
    model = mr.Model(
        up=AWKWARD[:7],
        down=AWKWARD[7:-1],
        planned=AWKWARD[-1:],
        parameters={"lam_h": 1e-3},
        name=AWKWARD[9],
    )
    for i, name in enumerate(AWKWARD[1:]):
        parent = AWKWARD[i // 2]
        model.add_transition(parent, name, rate="2*lam_h", label=name)
        model.add_transition(name, parent, time="exponential(mean=8)", clock=name)
    return model


def pumps():
    model = mr.Model(up=["both", "one"], down=["none"], parameters={"lam": 1e-3, "mttr": 8})
    model.add_transition("both", "one", rate="2*lam")
    model.add_transition("one", "none", rate="lam")
    for source, target in (("one", "both"), ("none", "one")):
        model.add_transition(source, target, time="lognormal(mean=mttr, sd=4)", clock="crew")
    return model


def unit(lam=0.01, mu=0.5):
    model = mr.Model(up=["ok"], down=["failed"], parameters={"lam": lam, "mu": mu})
    model.add_transition("ok", "failed", rate="lam")
    model.add_transition("failed", "ok", rate="mu")
    return model


def lattice(side):
    """A generated model with side² states."""
    rules = [
        {"when": f"a < {side - 1}", "rate": "lam", "set": {"a": "a + 1"}},
        {"when": f"b < {side - 1}", "rate": "lam", "set": {"b": "b + 1"}},
        {"when": "a > 0", "rate": "a*mu", "set": {"a": "a - 1"}},
    ]
    parameters = {"lam": 1, "mu": 2}
    return mr.from_rules(
        variables={"a": 0, "b": 0}, rules=rules, down_when="b > 1", parameters=parameters
    )


def random_model(seed, size=None, density=2.0):
    """With self-loops, parallel edges, delays and states that nothing leads to."""
    rng = np.random.default_rng(seed)
    size = size or int(rng.integers(1, 11))
    names = [f"{'state ' * (rng.random() < 0.3)}{i}" for i in range(size)]
    model = mr.Model(parameters={"lam_h": 1e-3, "mu": 0.1, "p": 0.2})
    for i, name in enumerate(names):
        model.add_state(name, str(rng.choice(["up", "up", "down", "planned"])) if i else "up")
    timings = [
        {"rate": "2*lam_h"},
        {"rate": "mu"},
        {"rate": "(1 - p)*mu + lam_h"},
        {"rate": 2.5e-6},
        {"time": "weibull(shape=2, scale=1/mu)"},
        {"rate": "lam_h", "delay": "erlang(2, mu)"},
    ]
    for _ in range(int(density * size)):
        source, target = rng.integers(size, size=2)
        timing = timings[rng.choice(6, p=[0.3, 0.3, 0.1, 0.15, 0.1, 0.05])]
        model.add_transition(names[source], names[target], **timing)
    return model
