"""Fault trees beside SCRAM (Open-PSA) and Storm (Galileo): python tests/benchmarks/trees.py FILE...

Each side runs in a new process, and is timed in seconds of CPU from the file to the probability of
the top event. Imports are left out for markovrel and Storm, and SCRAM's start-up is counted.
Ours is the second of two runs; the first also loads the compiled kernels, if it needs them.
"""

import argparse
import re
import resource
import subprocess
import sys
import time
import warnings
from pathlib import Path


def ours(path, t):
    import markovrel as mr
    from markovrel.definitions.structure import bdd

    warnings.simplefilter("ignore", mr.ModelWarning)
    examples = Path(__file__).parents[2] / "docs" / "examples"
    small = "spare-pump.dft" if path.suffix == ".dft" else "cooling-tree.xml"
    mr.solve(mr.load(examples / small)).unavailability(1)  # which imports, but loads no kernel
    seconds = []
    for _ in range(2):
        bdd._attempt.cache_clear()
        start = time.process_time()
        value = mr.solve(mr.load(path)).unavailability(t)
        seconds.append(time.process_time() - start)
    return value, seconds[1], seconds[0]


def storm(path, t):
    import stormpy
    import stormpy.dft

    start = time.process_time()
    tree = stormpy.dft.prepare_for_analysis(stormpy.dft.load_dft_galileo_file(str(path)))
    environment = stormpy.dft.DftEnvironment()
    environment.model_builder_environment.use_symmetry_reduction = False  # it can be wrong
    question = stormpy.parse_properties(f'Pmin=? [F<={t} "failed"]')
    value = stormpy.dft.analyze_dft(tree, question, environment=environment)[0]
    return value, time.process_time() - start


def scram(path, t):
    options = ["--bdd", "--probability", "true", "--ccf", "true", "-l", "1"]
    options += ["--mission-time", str(t)]
    report = subprocess.run(["scram", *options, path], capture_output=True, text=True, check=True)
    used = resource.getrusage(resource.RUSAGE_CHILDREN)
    value = re.search(r'<sum-of-products[^>]* probability="([^"]+)"', report.stdout)[1]
    return float(value), used.ru_utime + used.ru_stime


def measured(side, path, t, limit):
    def limit_cpu():
        resource.setrlimit(resource.RLIMIT_CPU, (limit, limit))

    command = [sys.executable, __file__, "--side", side, "--time", str(t), path]
    run = subprocess.run(command, capture_output=True, text=True, preexec_fn=limit_cpu)
    return None if run.returncode else tuple(map(float, run.stdout.splitlines()[-1].split()))


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("files", nargs="+", type=Path)
    parser.add_argument("--time", type=float, default=1.0, help="the mission time")
    parser.add_argument("--limit", type=int, default=600, help="seconds of CPU for each run")
    parser.add_argument("--side", help=argparse.SUPPRESS)
    arguments = parser.parse_args()
    if arguments.side:
        print(*globals()[arguments.side](arguments.files[0], arguments.time))
        return 0
    print(
        "| Tree | Probability | Time | First run | Peer | Time | Difference | Met |\n"
        + "|---" * 8
        + "|"
    )
    missed = False
    for path in arguments.files:
        peer = "storm" if path.suffix == ".dft" else "scram"
        own, other = (measured(x, path, arguments.time, arguments.limit) for x in ("ours", peer))
        cells = [f"{own[0]:.6g}", *(f"{x:.2f} s" for x in own[1:])] if own else ["none", "", ""]
        cells += [peer, f"{other[1]:.2f} s" if other else "none"]
        is_met = own is not None
        if own and other:
            difference = abs(own[0] - other[0]) / (other[0] or 1)
            is_met = difference < 1e-5 and own[1] <= max(other[1], 1)
        cells += [f"{difference:.0e}" if own and other else "", "yes" if is_met else "**no**"]
        print("|", " | ".join([path.stem, *cells]), "|", flush=True)
        missed |= not is_met
    return int(missed)


if __name__ == "__main__":
    sys.exit(main())
