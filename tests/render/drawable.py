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


def power_supply():
    """Two arcs that skip a state would cross above a tall caption."""
    parameters = {"lam_grid": 2e-4, "mttr_grid": 4, "p_fs": 0.02, "lam": 1e-3}
    model = mr.Model(
        up=["mains", "battery", "diesel"],
        down=["blackout"],
        planned=["service"],
        parameters=parameters,
    )
    crank = {"time": "deterministic(0.25)", "clock": "crank"}
    model.add_transition("mains", "battery", rate="lam_grid", label="outage")
    model.add_transition("battery", "mains", rate="1/mttr_grid")
    model.add_transition("battery", "diesel", probability="1-p_fs", **crank)
    model.add_transition("battery", "blackout", probability="p_fs", **crank)
    model.add_transition("diesel", "mains", rate="1/mttr_grid")
    model.add_transition("diesel", "blackout", rate="lam")
    model.add_transition("blackout", "mains", time="lognormal(median=3, error_factor=3)")
    model.add_transition("mains", "service", rate="1/8760")
    model.add_transition("service", "mains", time="uniform(2, 6)")
    return model


def one_crew():
    """Fourteen states, whose names spell out the queue for repair."""
    valve = {"life": "weibull(shape=2, scale=9000)", "repair": "lognormal(mean=8, sd=4)"}
    pump = {"life": "exponential(rate=lam)", "repair": "exponential(mean=24)"}
    return mr.from_units(
        units={"valve": valve, "A": pump, "B": pump, "C": pump},
        structure="series(valve, k_out_of_n(2, A, B, C))",
        crews=1,
        parameters={"lam": 1e-4},
    )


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
