"""The large models that the benchmarks and the tests share."""

import markovrel as mr


def unit_rates(count):
    """Each unit's failure rate and repair rate."""
    return [(1e-4 * (1 + i / count), 0.1 * (1 + i / (2 * count))) for i in range(count)]


def twenty_units_as_rules(count=20):
    """Independent, unlike units, in 2^count states. The system is down when three or more are."""
    names = [f"x{i}" for i in range(count)]
    rules = []
    for name, (failure, repair) in zip(names, unit_rates(count), strict=True):
        rules.append({"when": f"{name} == 0", "rate": failure, "set": {name: 1}})
        rules.append({"when": f"{name} == 1", "rate": repair, "set": {name: 0}})
    return mr.from_rules(
        variables=dict.fromkeys(names, 0),
        rules=rules,
        down_when=f"{' + '.join(names)} >= 3",
        max_states=2**count,
    )


def twenty_units_as_units(count=20):
    """The same system as a structure of units."""
    units = {
        f"x{i}": {"life": f"exponential(rate={failure})", "repair": f"exponential(rate={repair})"}
        for i, (failure, repair) in enumerate(unit_rates(count))
    }
    return mr.from_units(units=units, structure=f"k_out_of_n({count - 2}, {', '.join(units)})")


def cluster(n, level="premium", life=500):
    """Haverkort, Hermanns and Katoen's workstation cluster, with n workstations on each side.

    It is down below the service ``level``, "premium" or "minimum". Variables count the working
    units of each group, and ``repairing`` numbers the group that the repairer has taken up.
    """
    groups = {  # units, failure rate, repair rate
        "left": ("N", f"1/{life}", 2),
        "right": ("N", f"1/{life}", 2),
        "left_switch": (1, "1/4000", 0.25),
        "right_switch": (1, "1/4000", 0.25),
        "backbone": (1, "1/5000", 0.125),
    }
    rules = []
    for number, (group, (size, failure, repair)) in enumerate(groups.items(), 1):
        restored = {group: f"{group} + 1", "repairing": 0}
        rules += [
            {"when": f"{group} > 0", "rate": f"{group}*{failure}", "set": {group: f"{group} - 1"}},
            {
                "when": f"repairing == 0 and {group} < {size}",
                "rate": 10,
                "set": {"repairing": number},
            },
            {"when": f"repairing == {number}", "rate": repair, "set": restored},
        ]
    return mr.from_rules(
        variables={group: size for group, (size, _, _) in groups.items()} | {"repairing": 0},
        rules=rules,
        down_when="not (left >= k and left_switch or right >= k and right_switch"
        " or left + right >= k and left_switch and right_switch and backbone)",
        parameters={"N": n, "k": {"premium": "N", "minimum": "floor(0.75*N)"}[level]},
        max_states=40 * (n + 1) ** 2,
    )


def warm_up():
    """Solve a few chains that load the compiled kernels, so that a timing does not include that."""
    solution = mr.solve(cluster(26, "minimum", life=100))
    solution.unavailability(), solution.unreliability([1, 2000]), solution.mttf()
