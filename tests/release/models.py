"""The models whose states and answers are recorded. To change one is to record it again."""

import random
from functools import partial

import networkx as nx

import markovrel as mr

PARAMETERS = {"lam": 0.002, "mu": 0.125, "beta": 0.1, "q": 0.05, "n": 3, "fee": 40}
WEIBULL, LOGNORMAL = "weibull(shape=2, scale=400)", "lognormal(mean=8, sd=4)"
ERLANG, FIXED = "erlang(2, 2*mu)", "deterministic(6)"
MODELS = {}


def _finished(make, rewards=None, **keys):
    model = make(**keys)
    for name, reward in (rewards or {}).items():
        model.add_reward(name, **reward)
    return model


def _graph(edges, **keys):
    model = mr.Model(parameters=PARAMETERS, **keys)
    for source, target, attributes in edges:
        model.add_transition(source, target, **attributes)
    return model


def graph(title, *edges, **keys):
    MODELS[f"graph: {title}"] = partial(_finished, _graph, edges=edges, **keys)


def rules(title, *listed, **keys):
    keys |= {"rules": listed, "parameters": PARAMETERS}
    MODELS[f"rules: {title}"] = partial(_finished, mr.from_rules, **keys)


def units(title, structure, listed, **keys):
    keys |= {"structure": structure, "units": listed, "parameters": PARAMETERS}
    MODELS[f"units: {title}"] = partial(_finished, mr.from_units, **keys)


def rule(when, timing, **changes):
    return ({"when": when} if when else {}) | timing | {"set": changes}


# Graphs

for title, repair in {
    "exponential": "exponential(rate=mu)",
    "Erlang": ERLANG,
    "hyperexponential": "hyperexponential([0.3, 0.7], [mu/3, 2*mu])",
    "lognormal": LOGNORMAL,
    "fixed": FIXED,
}.items():
    graph(
        f"pair, {title} repair",
        ("both", "one", {"rate": "2*lam", "label": "call"}),
        ("one", "none", {"rate": "lam"}),
        ("one", "both", {"time": repair, "clock": "crew"}),
        ("none", "one", {"time": repair, "clock": "crew"}),
        up=["both", "one"],
        down=["none"],
        name="pair",
        rewards={"profit": {"states": {"both": 100, "none": -500}, "events": {"call": "-fee"}}},
    )
graph(
    "rework",
    ("ok", "failed", {"rate": 0.01}),
    ("failed", "ok", {"time": "uniform(6, 10)", "clock": "crew", "probability": "1 - q"}),
    ("failed", "failed", {"time": "uniform(6, 10)", "clock": "crew", "probability": "q"}),
    up=["ok"],
    down=["failed"],
)
graph(
    "delays",
    ("ok", "worn", {"rate": "5*lam"}),
    ("ok", "error", {"rate": "lam", "delay": ERLANG, "label": "slip"}),
    ("worn", "error", {"rate": "2*lam", "delay": "hypoexponential([mu, 3*mu])"}),
    ("error", "ok", {"rate": "mu"}),
    up=["ok", "worn"],
    down=["error"],
    rewards={"slips": {"events": {"slip": 1}}},
)
graph(
    "rate in t",
    ("ok", "failed", {"rate": "2*t/300^2"}),
    ("failed", "ok", {"rate": "mu"}),
    up=["ok"],
    down=["failed"],
)
graph(
    "planned, parallel edges, uncertain start",
    (0, 1, {"rate": "lam"}),
    (0, 1, {"rate": "beta*lam", "label": "shock"}),
    (0, "service", {"rate": 0.01}),
    (1, "service", {"rate": 0}),
    (1, 2, {"rate": "3*lam"}),
    ("service", 0, {"time": ERLANG}),
    ("service", 2, {"rate": "lam"}),
    (2, 0, {"rate": "mu"}),
    up=[0, 1],
    down=[2],
    planned=["service"],
    initial={0: "1 - q", 1: "q"},
)
graph(
    "competing risks",
    ("ok", "worn out", {"time": WEIBULL}),
    ("ok", "hit", {"rate": "lam"}),
    up=["ok"],
    down=["worn out", "hit"],
)
MODELS["graph: stages expanded"] = lambda: MODELS["graph: delays"]().expand_stages()
MODELS["graph: through networkx"] = lambda: mr.from_networkx(MODELS["graph: delays"]().graph.copy())

# Rules

rules(
    "a rate that vanishes",
    rule(None, {"rate": "(n - k)*lam", "label": "failure"}, k="k + 1"),
    rule(None, {"rate": "min(k, 2)*mu"}, k="k - 1"),
    variables={"k": 0},
    down_when="k >= n - 1",
    rewards={"flow": {"states": "100*(n - k)", "events": {"failure": "-fee"}}},
)
rules(
    "one repairer",
    rule("working > 0", {"rate": "working*lam"}, working="working - 1"),
    rule("working < n", {"time": LOGNORMAL}, working="working + 1"),
    variables={"working": "n"},
    down_when="working < 2",
)
rules(
    "a named clock with probabilities",
    rule("k < n", {"rate": "(n - k)*lam"}, k="k + 1"),
    rule("k > 0", {"time": ERLANG, "clock": "crew", "probability": "1 - q*(k - 1)"}, k="k - 1"),
    rule("k > 0", {"time": ERLANG, "clock": "crew", "probability": "q*(k - 1)"}, k="k"),
    variables={"k": 0},
    down_when="k == n",
)
rules(
    "delays and planned states",
    rule("k < 2 and not stop", {"rate": "(2 - k)*lam"}, k="k + 1"),
    rule("k < 2", {"rate": "beta*lam", "delay": ERLANG, "label": "error"}, k=2),
    rule("k == 0 and stop == 0", {"rate": 0.01}, stop=1),
    rule("stop == 1", {"time": "exponential(mean=4)"}, stop=0),
    rule("k > 0", {"rate": "mu"}, k=0),
    variables={"k": 0, "stop": 0},
    down_when="k == 2",
    planned_when="stop == 1",
    rewards={"idle": {"states": "stop + k", "events": {"error": 10}}},
)
rules(
    "simultaneous updates, comparisons as numbers",
    rule("a > 0", {"rate": "lam*(1 + (b == 0))"}, a="a - 1"),
    rule("a != b or a == 0", {"rate": 0.05}, a="b", b="a"),
    rule("a + b < 3", {"rate": "mu"}, b="min(b + 1, 2)"),
    rule("a > 0", {"rate": "0*lam"}, a=-1),
    variables={"a": 2, "b": 1},
    down_when="a == 0 and b < 2",
)
rules(
    "rate in t",
    rule("k < 2", {"rate": "(2 - k)*lam*(1 + t/100)"}, k="k + 1"),
    variables={"k": 0},
    down_when="k == 2",
)
rules(
    "a long queue",
    rule("k < 80", {"rate": 0.11}, k="k + 1"),
    rule("k > 0", {"rate": "mu"}, k="k - 1"),
    variables={"k": 0},
    down_when="k > 10",
)

# Units

PUMP = {"life": "exponential(rate=lam)", "repair": "exponential(rate=mu)"}
VALVE = {"life": "exponential(mean=900)", "repair": "exponential(mean=3)"}
WARM = PUMP | {"standby_life": "exponential(rate=lam/4)"}
MODES = {
    "modes": {
        "wear": {"life": "exponential(rate=lam)"},
        "human error": {"life": "exponential(mean=2000)", "repair": "exponential(mean=2)"},
    },
    "repair": "exponential(rate=mu)",
}
SHORT = PUMP | {"life": "exponential(rate=3*lam)"}
UNREPAIRED = {"life": "exponential(rate=lam)"}
DOUBTFUL = PUMP | {"probability": "q"}
COSTS = {"cost": {"states": "10*up - 2*failed - fee*busy", "events": {"repair": -3}}}


def alike(names, unit):
    return dict.fromkeys(names, unit)


def bridge():
    network = nx.Graph()
    for unit, ends in {"A": "sx", "B": "sy", "C": "xy", "D": "xt", "E": "yt"}.items():
        network.add_edge(*ends, unit=unit)
    return network


units("independent", "series(V, parallel(A, B))", {"V": VALVE, "A": PUMP, "B": MODES})
units("static bridge", bridge(), alike("ABCDE", {"probability": "q"}), terminals=("s", "t"))
units("general lives", "parallel(A, B)", {"A": {"life": WEIBULL}, "B": UNREPAIRED})
units(
    "general repair, one crew",
    "k_out_of_n(2, A, B, C)",
    alike("ABC", PUMP | {"repair": LOGNORMAL}),
    crews=1,
    rewards=COSTS,
)
units(
    "Erlang repairs, two crews",
    "parallel(A, B, C)",
    alike("ABC", PUMP | {"repair": ERLANG}),
    crews="n - 1",
)
units("Erlang cold spares", "standby(A, B, C)", alike("ABC", PUMP | {"life": "erlang(2, 2*lam)"}))
units(
    "twelve alike",
    f"k_out_of_n(n*3, {', '.join('ABCDEFGHIJKL')})",
    alike("ABCDEFGHIJKL", PUMP),
    crews=2,
    rewards=COSTS,
)
units(
    "alike trains",
    "parallel(series(A, B), series(C, D))",
    alike("AC", PUMP) | alike("BD", VALVE),
    crews=1,
)
units(
    "a spare in two places",
    "series(standby(A, S), standby(B, S))",
    {"A": PUMP, "B": VALVE, "S": WARM},
    crews=1,
    rewards={"spare": {"states": "S*up", "events": {"failure": -1}}},
)
units(
    "events by mode and by cause",
    "parallel(A, B)",
    alike("AB", MODES),
    common_cause=[{"units": ["B", "A"], "rate": "beta*lam", "repair": "exponential(mean=20)"}],
    rewards={"calls": {"events": {"wear": 1, "human error": 10, "common cause": 100}}},
)
units(
    "a unit named as a parameter",
    "series(q, parallel(A, B))",
    {"q": VALVE, "A": PUMP, "B": VALVE},
    rewards={"hidden": {"states": "q + A"}},
)

STRUCTURES = (
    "parallel(A, B, C)",
    "series(A, parallel(B, C))",
    "k_out_of_n(2, A, B, C, D)",
    "standby(A, B, C)",
    "standby(A, B, C, switch_failure=q)",
    "standby(A, B, C, D, active=2, switch_failure=0.02)",
    "series(A, standby(B, C))",
    "standby(series(A, B), C, switch_failure=q)",
    "standby(standby(A, B, switch_failure=q), C)",
    "standby(A, standby(B, C), switch_failure=q)",
    "standby(parallel(A, B), parallel(C, D))",
    "parallel(series(A, B), series(A, C))",
    "network(s, t, [s, x, A], [x, t, B], [s, t, C])",
    "network(s, t, [s, x, A], [x, t, B], [s, x, C], [t, s, D], directed=true)",
)


def _seeded(seed):
    # Of a generator's methods, only random() is promised to stay the same.
    chance = random.Random(seed).random

    def pick(*options):
        return options[int(chance() * len(options))]

    structure = STRUCTURES[seed % len(STRUCTURES)]
    names = [name for name in "ABCD" if name in structure]
    spare = WARM if structure.startswith("standby") else PUMP
    kinds = [PUMP, VALVE, spare, UNREPAIRED, DOUBTFUL]
    if len(names) == 3:
        kinds += [MODES, {"modes": {"open": spare, "short": SHORT}}, PUMP | {"repair": ERLANG}]
    usual = pick(*(kind for kind in kinds if kind is not UNREPAIRED))
    listed = {name: usual if chance() < 0.65 else pick(*kinds) for name in names}
    keys = {
        "crews": pick(None, 1, 1, 2),
        "merge": chance() < 0.75,
        "failures_while_down": chance() < 0.7,
        "rewards": dict(COSTS),
    }
    if chance() < 0.45:
        cause = {"units": pick(names, names[::-1], names[:2], names[1:]), "rate": "beta*lam"}
        if chance() < 0.4 or MODES in listed.values():
            cause["repair"] = "exponential(mean=20)"
        keys["common_cause"] = [cause]
    single = [x for x in names if not keys["merge"] or [*listed.values()].count(listed[x]) == 1]
    if single:
        keys["rewards"]["output"] = {"states": f"{single[0]} + 2*{single[-1]}*up"}
    units(f"seed {seed}", structure, listed, **keys)


for seed in range(3 * len(STRUCTURES)):
    _seeded(seed)

# Bundled configurations

for name, arguments in (
    ("bridge", {}),
    ("k-out-of-n", {}),
    ("majority-voting", {}),
    ("parallel-human-error", {}),
    ("parallel-series", {}),
    ("standby", {}),
    ("standby", {"active": 1, "spares": 2, "human_error": "general"}),
    ("three-unit", {}),
    ("two-subsystems", {}),
    ("two-unit-maintenance", {}),
):
    title = " ".join([name, *(f"{key}={value}" for key, value in arguments.items())])
    MODELS[f"configuration: {title}"] = partial(mr.build, name, **arguments)
