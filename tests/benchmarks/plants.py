"""The simulation of plants beside RePyability (pip install "repyability[fast]"), on one core."""

import os
import resource
import subprocess
import sys
import tempfile
import time

import markovrel as mr
from markovrel.distributions.continuous import Lognormal

YEAR = 8760
# name: (needed, count, Weibull shape, Weibull scale, mean repair)
BLOCKS = {
    "pump": (4, 6, 1.9588, 3827.4, 24),
    "comp": (3, 4, 2.8021, 6275.0, 72),
    "hx": (3, 4, 1.3552, 16035.9, 48),
    "valve": (8, 8, 1.1831, 32853.9, 8),
    "gen": (2, 3, 2.3306, 4874.3, 36),
}


def ours(copies=1):
    units, blocks = {}, []
    for copy in range(copies):
        for name, (needed, count, shape, scale, mean) in BLOCKS.items():
            life, repair = f"weibull({shape}, {scale})", f"lognormal(mean={mean}, sd={mean / 2})"
            units[f"{name}{copy}"] = {"count": count, "life": life, "repair": repair}
            blocks.append(f"k_out_of_n({needed}, {name}{copy})")
    model = mr.from_units(units=units, structure=f"series({', '.join(blocks)})", crews=2 * copies)

    def simulate(runs):
        return mr.solve(model, "simulation", runs=runs).mean_unavailability(YEAR)

    return simulate


def theirs():
    import surpyval
    from repyability import PerfectReliability, RepairableRBD

    edges, components, votes, last = [], {}, {}, "in"
    for name, (needed, count, shape, scale, mean) in BLOCKS.items():
        repair, after = Lognormal(mean=mean, sd=mean / 2), f"after {name}"
        for unit in (f"{name}{i}" for i in range(count)):
            components[unit] = {
                "reliability": surpyval.Weibull.from_params([scale, shape]),
                "repairability": surpyval.LogNormal.from_params([repair.mu, repair.sigma]),
            }
            edges += [(last, unit), (unit, after)]
        components[after], votes[after], last = PerfectReliability, needed, after
    plant = RepairableRBD([*edges, (last, "out")], components, votes, repair_crews=2)

    def simulate(runs):
        found = plant.availability(YEAR, mc_samples=runs, seed=0, engine="numba")
        return 1 - float(found.system_uptime) / (runs * YEAR)

    return simulate


def timed(simulate, runs):
    """Seconds for each run beyond the first hundred, so without any setting up."""
    seconds = []
    for count in (100, 100, runs):
        began = time.process_time()
        value = simulate(count)
        seconds.append(time.process_time() - began)
    return (seconds[2] - seconds[1]) / (runs - 100), value


def cold_compile():
    with tempfile.TemporaryDirectory() as cache:
        command = [sys.executable, __file__, "once"]
        return subprocess.check_output(
            command, env=os.environ | {"NUMBA_CACHE_DIR": cache}
        ).decode()


def main():
    os.environ["OMP_NUM_THREADS"] = "1"
    print("| Workload | Runs a second | Time for each unit, relative | Mean unavailability |")
    print("|---" * 4 + "|")
    base = None
    for copies in (1, 10, 40):
        seconds, value = timed(ours(copies), 100_000 // copies)
        base = base or seconds
        relative = seconds / copies / base
        print(f"| {25 * copies} units | {1 / seconds:,.0f} | {relative:.2f} | {value:.4g} |")
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e3
    seconds, value = timed(theirs(), 100_000)
    print(f"| RePyability, 25 units | {1 / seconds:,.0f} | {seconds / base:.2f} | {value:.4g} |")
    print(f"\nOur peak memory: {peak:.0f} MB", flush=True)
    print(f"Our first use, with compiling: {cold_compile().strip()} s")


if __name__ == "__main__":
    if sys.argv[1:] == ["once"]:
        simulate, began = ours(), time.process_time()
        simulate(10)
        print(f"{time.process_time() - began:.1f}")
    else:
        main()
