"""Mokaddis, El-Sherbeny and Al-Esayeh 2009: a parallel pair in series with one unit."""

import markovrel as mr

SOURCE = (
    "G. S. Mokaddis, M. S. El-Sherbeny and E. Al-Esayeh, Stochastic Behavior of Redundant Complex "
    "System with Two Types of Failure, Journal of Mathematics and Statistics 5(2), 112-117 (2009)"
)

_STATES = [
    ("up", "all working"),
    ("up", "one hardware failure"),
    ("up", "one human failure"),
    ("down", "B failed"),
    ("down", "B and a hardware failure"),
    ("down", "two hardware failures"),
    ("down", "one failure of each kind"),
    ("down", "B and a human failure"),
    ("down", "two human failures"),
]

# Equations 7 to 15. Equation 10 prints mu_h p0 for mu_h p7; the paper's matrix is right.
_FAILURES = {
    "hardware_failure": [(0, 1, "2*lam_A"), (1, 5, "lam_A"), (2, 6, "lam_A")],
    "human_failure": [(0, 2, "2*lam_h"), (1, 6, "lam_h"), (2, 8, "lam_h")],
    "failure_of_B": [(0, 3, "lam_B"), (1, 4, "lam_B"), (2, 7, "lam_B")],
}
_REPAIRS = [
    (1, 0, "mu_A"),
    (2, 0, "mu_h"),
    (3, 0, "mu_B"),
    (4, 3, "mu_A"),
    (5, 1, "2*mu_A"),
    (6, 1, "mu_h"),
    (6, 2, "mu_A"),
    (7, 3, "mu_h"),
    (8, 2, "2*mu_h"),
]


def two_subsystems(repair: bool = True) -> mr.Model:
    """A parallel pair with hardware and human failures, in series with one unit.

    Each unit of the pair A fails by hardware at lam_A and by human error at lam_h. Unit B fails
    at lam_B. With repair, mu_A, mu_h and mu_B are the matching repair rates.
    """
    failure_rates = {"lam_A": 0.004, "lam_h": 0.003, "lam_B": 0.005}
    model = mr.Model(parameters=failure_rates | {"mu_A": 0.2, "mu_h": 0.1, "mu_B": 0.2})
    for number, (kind, label) in enumerate(_STATES):
        model.add_state(number, kind, label=label)
    for label, edges in (_FAILURES | {"repair": _REPAIRS if repair else []}).items():
        for source, target, rate in edges:
            model.add_transition(source, target, rate=rate, label=label)
    return model


_WITH_AND_WITHOUT_REPAIR = [{"repair": True}, {"repair": False}]

PRINTED = [
    mr.PrintedTable(
        "Table 1",
        "reliability",
        """
        0   1.00000   1.00000
        10  0.94944*  0.94688
        20  0.89766*  0.88939
        30  0.84870*  0.82983
        40  0.80239   0.76990
        50  0.75864   0.71088
        60  0.71727   0.65369
        70  0.67816   0.59894
        80  0.64117   0.54707
        90  0.60620   0.49833
        """,
        rows=["t"],
        columns=_WITH_AND_WITHOUT_REPAIR,
        errata="the first three values with repair are too high",
    ),
    mr.PrintedTable(
        "Table 2",
        "mttf",
        """
        0.001  190.7390  145.2991
        0.002  187.1698  133.3333
        0.003  183.2433  122.9947
        0.004  179.0294  114.0351
        0.005  174.5940  106.2271
        0.01   151.0039  78.8530
        0.02   108.8940  51.8207
        0.03   9.8163*   38.5471
        0.04   60.7727   30.6777
        0.05   48.0263   25.4737
        """,
        rows=["lam_A"],
        columns=_WITH_AND_WITHOUT_REPAIR,
        digits=6,
        errata="one value has lost its first digit",
    ),
    mr.PrintedTable(
        "Table 3",
        "mttf",
        """
        0.001  624.3900  183.3330
        0.002  384.9850  159.7220
        0.003  278.2800  141.1760
        0.004  217.8860  126.2630
        0.005  179.0290  114.0350
        0.01   94.6338   75.9804
        0.02   48.7011   44.6623
        0.03   32.7828   31.3268
        0.04   24.7051   24.0347
        0.05   19.8201   19.4627
        """,
        rows=["lam_B"],
        columns=_WITH_AND_WITHOUT_REPAIR,
        digits=6,
    ),
]


@mr.hookimpl
def markovrel_configurations() -> list[mr.Configuration]:
    return [mr.Configuration("two-subsystems", two_subsystems, SOURCE, PRINTED)]
