"""A sweep of units or rules beside a sweep of the same model stated edge by edge."""

import time
from dataclasses import replace

import numpy as np

import markovrel as mr
from markovrel.api.model import unwrap, wrap

PARAMETERS = {"lam": 1e-3, "mu": 0.1}


def units(k, n, **keys):
    parts = {
        f"U{i}": {"life": f"exponential(rate={i + 1}*lam)", "repair": "exponential(rate=mu)"}
        for i in range(n)
    }
    structure = f"k_out_of_n({k}, {', '.join(parts)})"
    return mr.from_units(units=parts, structure=structure, parameters=PARAMETERS, **keys)


def rules(n, **keys):
    failure = {"when": "w > 0", "rate": "w*lam", "set": {"w": "w - 1"}, **keys}
    repair = {"when": f"w < {n}", "rate": f"mu*{n}", "set": {"w": "w + 1"}}
    return mr.from_rules(
        variables={"w": n}, down_when=f"w < {n - 2}", rules=[failure, repair], parameters=PARAMETERS
    )


WORKLOADS = {
    "3 units, one crew": (lambda: units(2, 3, crews=1), 10_000),
    "4 units, two crews": (lambda: units(2, 4, crews=2), 10_000),
    "5 units, one crew": (lambda: units(3, 5, crews=1), 200),
    "3 independent units": (lambda: units(2, 3), 10_000),
    "6 independent units": (lambda: units(4, 6), 10_000),
    "Rules with a delay": (lambda: rules(5, delay="exponential(mean=0.1)"), 10_000),
    "Rules, a long chain": (lambda: rules(500), 200),
}


def timed(model, points):
    began = time.process_time()
    over = {"lam": np.geomspace(1e-4, 1e-2, points)}
    found = mr.sweep(model, ["unavailability", "mttf"], over=over)
    return time.process_time() - began, [found["unavailability"], found["mttf"]]


if __name__ == "__main__":
    print("| Model | States | Points | Generated | Edge by edge | Ratio |\n" + "|---" * 6 + "|")
    for title, (build, points) in WORKLOADS.items():
        graph = replace(unwrap(build()).explicit(), fixed_names=())
        (ours, found), (theirs, expected) = (
            min((timed(make(), points) for _ in range(3)), key=lambda run: run[0])
            for make in (build, lambda graph=graph: wrap(graph.explicit()))
        )
        np.testing.assert_allclose(found, expected, rtol=1e-8)
        figures = f"{ours:.2g} s | {theirs:.2g} s | {ours / theirs:.1f}"
        print(f"| {title} | {len(graph.graph.states)} | {points:,} | {figures} |", flush=True)
