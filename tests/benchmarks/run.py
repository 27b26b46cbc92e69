"""Every benchmark beside its peer: python tests/benchmarks/run.py [JOB ...]

Needs the ``bench`` extra. The job ``scaling`` runs only when it is named, and needs 12 GB.
Each side of each job runs in a new process, whose peak memory is reported.
"""

import importlib
import json
import math
import resource
import subprocess
import sys
import time
from typing import NamedTuple

import numpy as np
import small

STORM_RTOL = 1e-5
QUICK = ("sweep", "stiff", "loop")  # timed as the best of three; the rest once


class Run(NamedTuple):
    seconds: float
    value: object
    megabytes: int
    who: str


def child(module, job, arguments):
    found = {}
    for line, function in getattr(importlib.import_module(module), job)(*arguments):
        seconds = []
        for _ in range(3 if job in QUICK else 1):
            began = time.perf_counter()
            value = function()
            seconds.append(time.perf_counter() - began)
        peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss // 1024
        found[line] = min(seconds), np.asarray(value).tolist(), peak
    print("\n" + json.dumps(found))


def measure(module, job, *arguments, who="markovrel"):
    command = [sys.executable, __file__, "--child", json.dumps([module, job, arguments])]
    printed = subprocess.run(command, check=True, stdout=subprocess.PIPE, text=True).stdout
    return {line: Run(*x, who) for line, x in json.loads(printed.splitlines()[-1]).items()}


def storm(job, *arguments, settings=("plain", "gauss-seidel")):
    return [measure("peers", job, x, *arguments, who=f"Storm, {x}") for x in settings]


def error(run, truth):
    return 0.0 if truth is None else float(np.max(np.abs(np.divide(run.value, truth) - 1)))


def report(
    title, ours, truth=None, rtol=0.0, *, peers=(), ratio=None, seconds=math.inf, peer_truth=None
):
    """One row. The peer is the fastest that is right, or the nearest to right if none is."""
    peer_truth = truth if peer_truth is None else peer_truth

    def cells(run, exact):
        miss = "" if exact is None else f"{error(run, exact):.0e}"
        return [f"{run.seconds:.3g} s", miss, f"{run.megabytes} MB"]

    reached = error(ours, truth) <= rtol and ours.seconds <= seconds
    row, aim = [title, *cells(ours, truth), *[""] * 5], f"{seconds:g} s"
    if peers:
        peer = min(peers, key=lambda x: (max(error(x, peer_truth), STORM_RTOL), x.seconds))
        row[4:] = [peer.who, *cells(peer, peer_truth), f"{peer.seconds / ours.seconds:.3g}×"]
        reached, aim = reached and peer.seconds >= ratio * ours.seconds, f"{ratio:.2g}×"
    print("|", " | ".join([*row, aim, "yes" if reached else "**no**"]), "|", flush=True)
    return reached


def pick(runs, line):
    return [run[line] for run in runs if line in run]


def sweep():
    truth, ours = small.six_states_exact(small.LAM_H), measure("ours", "sweep")["sweep"]
    peers = pick([*storm("sweep"), measure("peers", "loop", who="scipy loop")], "sweep")
    # The aim is set against the fastest peer, even one that misses its own tolerance.
    fastest = min((x for x in peers if error(x, truth) < 1e-3), key=lambda x: x.seconds)
    yield report("Sweep", ours, truth, 1e-10, peers=[fastest], ratio=10)


def stiff():
    ours, peers = measure("ours", "stiff")["stiff"], pick(storm("stiff"), "stiff")
    yield report("Stiff curve", ours, small.one_out_of_four_exact(), 1e-10, peers=peers, ratio=20)


def clocks():
    truth = 1 - np.array(list(small.weibull_standby()[1].values()))
    yield report("Weibull curve", measure("ours", "weibull")["weibull"], truth, 1e-7, seconds=1)
    crew = measure("ours", "crew")
    yield report("Crew curve", crew["crew"], crew["crew, long run"].value, 1e-7, seconds=5)


def units():
    from workloads import unit_rates

    rates = unit_rates(20)
    ours, peers = measure("ours", "units"), storm("units", rates)
    yield report(
        "Twenty units: build", ours["units build"], peers=pick(peers, "units build"), ratio=3
    )
    yield ours["units curve"].megabytes <= 2048
    line, truth = "units long run", small.units_exact(rates, math.inf)
    yield report(
        "Twenty units: long run", ours[line], truth, 1e-8, peers=pick(peers, line), ratio=3
    )
    line, curve = "units curve", [small.units_exact(rates, t) for t in small.UNIT_TIMES]
    title = "Twenty units: 100 times (Storm: one)"
    yield report(
        title, ours[line], curve, 1e-8, peers=pick(peers, line), ratio=2, peer_truth=curve[-1]
    )
    truth = small.units_exact(unit_rates(500), math.inf)
    yield report(
        "500 units by blocks", measure("ours", "blocks")["blocks"], truth, 1e-10, seconds=1
    )


def cluster():
    ours, peers = measure("ours", "cluster"), storm("cluster")
    yield report(
        "Cluster 128: build", ours["cluster build"], peers=pick(peers, "cluster build"), ratio=2
    )
    line = "cluster long run"
    yield report(
        "Cluster 128: long run", ours[line], 0.9979378911, 1e-8, peers=pick(peers, line), ratio=3
    )
    # No value is published for this one, so the two are checked against each other.
    ours, peers = (
        measure("ours", "minimum")["minimum"],
        pick(storm("minimum", settings=["plain"]), "minimum"),
    )
    yield report("Cluster 64: 2,000 h", ours, peers[0].value, 1e-6, peers=peers, ratio=3)


def startup():
    def importing(modules, who):
        code = f"import time, resource; t = time.perf_counter(); import {modules}; "
        code += "print(time.perf_counter() - t, resource.getrusage(0).ru_maxrss // 1024)"
        runs = [subprocess.check_output([sys.executable, "-c", code]).split() for _ in range(7)]
        return min(Run(float(seconds), None, int(peak), who) for seconds, peak in runs)

    peer = importing("numpy, scipy.sparse.linalg, networkx", "its dependencies")
    yield report("Start-up", importing("markovrel", "markovrel"), peers=[peer], ratio=1 / 1.5)


def scaling():
    from workloads import unit_rates

    print("\n| Model | Size | Build | Long run | 100 times | Peak |\n" + "|---" * 6 + "|")
    for job, size in (("units", 20), ("units", 23), ("cluster", 128), ("cluster", 405)):
        runs = list(measure("ours", job, size).values())
        times = [f"{run.seconds:.3g} s" for run in runs] + [""]
        row = [f"{job}, {size}", runs[0].value, *times[:3], f"{runs[-1].megabytes} MB"]
        print("|", " | ".join(row), "|", flush=True)
        if job == "units":
            yield error(runs[1], small.units_exact(unit_rates(size), math.inf)) <= 1e-8


def main(names):
    jobs = {job.__name__: job for job in (sweep, stiff, clocks, units, cluster, startup, scaling)}
    if unknown := set(names) - set(jobs):
        sys.exit(f"no job {unknown.pop()}; choose from {', '.join(jobs)}")
    if names != ["scaling"]:
        print("| Workload | Time | Error | Peak | Peer | Time | Error | Peak | Ratio | Aim | Met |")
        print("|---" * 11 + "|")
    reached = [met for name in names or list(jobs)[:-1] for met in jobs[name]()]
    sys.exit(0 if all(reached) else 1)


if __name__ == "__main__":
    if sys.argv[1:2] == ["--child"]:
        child(*json.loads(sys.argv[2]))
    else:
        main(sys.argv[1:])
