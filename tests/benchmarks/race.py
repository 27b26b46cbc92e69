"""Race Storm on a folder of PRISM files: python tests/benchmarks/race.py FOLDER QUESTIONS

QUESTIONS has one JSON object a line, such as

    {"file": "cluster.sm", "constants": {"N": 32}, "down": "!\\"minimum\\"",
     "measure": "unreliability", "t": 2000, "value": 0.00103361174062}

"t" is absent or null for the long run. Without a "value", Storm is checked against our answer.
Each side runs in a new process, and is timed from the file to the number. Needs stormpy.
"""

import argparse
import json
import math
import resource
import signal
import statistics
import subprocess
import sys
import time
from pathlib import Path

STORM_RTOL = 1e-5
PROPERTIES = {  # in the long run, and at a time
    "unavailability": ("LRA=? [{down}]", "P=? [F[{t},{t}] {down}]"),
    "unreliability": ("P=? [F {down}]", "P=? [F<={t} {down}]"),
    "mttf": ("T=? [F {down}]", None),
    "mean_unavailability": (None, 'R{{"race_down"}}=? [C<={t}]'),
    "reward_rate": ('R{{"{name}"}}=? [LRA]', 'R{{"{name}"}}=? [I={t}]'),
    "reward": (None, 'R{{"{name}"}}=? [C<={t}]'),
}


def emit(**result):
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss // 1024
    print("\n" + json.dumps(result | {"megabytes": peak}), flush=True)


def ours(path, question, limit):
    import workloads

    import markovrel as mr

    workloads.warm_up()
    given = {"down": question["down"], "parameters": question.get("constants", {})}
    mr.load(path, **given)  # builds the grammar, and lists no more than a few states
    signal.setitimer(signal.ITIMER_PROF, limit)
    began, used = time.perf_counter(), time.process_time()
    found = mr.solve(mr.load(path, **given)).estimate(question["measure"], question.get("t"))
    seconds, cpu = time.perf_counter() - began, time.process_time() - used
    emit(seconds=seconds, cpu=cpu, value=float(found.value), bound=float(found.error))


def storm(path, question, limit):
    """One build for both settings. Storm uses one core, so its CPU time is its time."""
    import re
    import tempfile

    import peers
    import stormpy

    measure, _, name = question["measure"].partition(":")
    t, text = question.get("t"), Path(path).read_text()
    if measure == "mean_unavailability":  # a reward may not mention a label
        labels = dict(re.findall(r'label\s+"(\w+)"\s*=([^;]*);', text))
        down = re.sub(r'"(\w+)"', lambda match: f"({labels[match[1]]})", question["down"])
        text += f'\nrewards "race_down" {down} : 1/{t}; endrewards\n'
    wanted = PROPERTIES[measure][t is not None].format(down=f"({question['down']})", t=t, name=name)
    signal.setitimer(signal.ITIMER_PROF, limit)
    began = time.process_time()
    with tempfile.TemporaryDirectory() as folder:
        (copy := Path(folder, "model.prism")).write_text(text)
        program = stormpy.parse_prism_program(copy, prism_compatibility=True)
    formulas = stormpy.parse_properties(wanted, program)
    if constants := question.get("constants"):
        program, formulas = stormpy.instantiate_constants(program, constants, formulas)
    chain = stormpy.build_model(program, formulas)
    build = time.process_time() - began
    # The linear solver has no part in a question about a time.
    for setting in peers.SETTINGS[::-1] if t is None else peers.SETTINGS[:1]:
        signal.setitimer(signal.ITIMER_PROF, limit)
        began = time.process_time()
        value = peers.check(chain, formulas[0], peers.environment(setting))
        solve = time.process_time() - began
        emit(seconds=build + solve, build=build, value=value, setting=setting)
        if error(value, question.get("value", math.nan)) <= STORM_RTOL:
            limit = solve + 0.01  # a slower setting is of no interest


def run(side, path, question, limit):
    """Whatever results came before the limit ended the process."""
    job = json.dumps([side.__name__, str(path), question, limit])
    done = subprocess.run([sys.executable, __file__, "--child", job], stdout=subprocess.PIPE)
    if done.returncode not in (0, -signal.SIGPROF):
        sys.exit(f"{side.__name__} failed on {question}")
    return [json.loads(x) for x in done.stdout.splitlines() if x.startswith(b"{")]


def error(value, truth):
    miss = 0.0 if value == truth else abs(value - truth) / (abs(truth) or 1)
    return math.inf if math.isnan(miss) else miss


def key_of(question):
    asked = [question.get(x) or None for x in ("constants", "down", "measure", "t")]
    return json.dumps([Path(question["file"]).name, *asked], sort_keys=True)


def row(question, mine, peers, limit, clock):
    """The cells of one line, and the ratio of the times if both sides have a right answer."""
    constants = [f"{name} = {value}" for name, value in question.get("constants", {}).items()]
    when = "" if question.get("t") is None else f"({question['t']})"
    cells = [", ".join([Path(question["file"]).stem, *constants]), question["measure"] + when]
    if mine is None:
        return [*cells, f"none in {limit:g} s", *[""] * 7], 0.0
    truth = question.get("value", mine["value"])
    miss = f"{error(mine['value'], truth):.0e}" if "value" in question else ""
    cells += [f"{mine['seconds']:.2f} s", f"{mine['cpu']:.2f} s", miss, f"{mine['megabytes']} MB"]
    if not peers:
        return [*cells, f"none in {limit:g} s", "", "", ""], None
    peer = min(peers, key=lambda x: (max(error(x["value"], truth), STORM_RTOL), x["seconds"]))
    miss, ratio = error(peer["value"], truth), peer["seconds"] / mine[clock]
    cells += [f"{peer['seconds']:.2f} s", f"{miss:.0e}", f"{peer['megabytes']} MB"]
    if miss > STORM_RTOL:
        return [*cells, "Storm is off"], None
    return [*cells, f"{ratio:.1f}×"], ratio


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    add = parser.add_argument
    add("folder", type=Path)
    add("questions", type=Path)
    add("--storm-times", type=Path, help="a file that keeps Storm's results for later runs")
    add("--again", type=float, default=0, metavar="S", help="repeat kept runs shorter than this")
    add("--limit", type=float, default=150, metavar="S", help="the CPU time for each answer")
    add("--cpu", action="store_true", help="compare CPU times, as on a busy machine")
    add("--lines", type=int, nargs="+", help="only these questions, counted from 1")
    options = parser.parse_args()
    store, limit = options.storm_times, options.limit
    kept = json.loads(store.read_text()) if store and store.exists() else {}
    questions = [json.loads(x) for x in options.questions.read_text().splitlines() if x.strip()]
    print("| Model | Question | Time | CPU | Error | Peak | Storm | Error | Peak | Ratio |")
    print("|---" * 10 + "|")
    ratios = []
    for question in [questions[x - 1] for x in options.lines] if options.lines else questions:
        path, key = options.folder / question["file"], key_of(question)
        mine = next(iter(run(ours, path, question, limit)), None)
        spent = sum(x["seconds"] for x in kept[key]["runs"]) if key in kept else 0
        if key not in kept or 0 < spent < options.again:
            known = {"value": mine["value"]} if mine else {}
            kept[key] = {"limit": limit, "runs": run(storm, path, known | question, limit)}
            if store:
                store.write_text(json.dumps(kept, indent=1))
        waited, clock = kept[key]["limit"] if mine else limit, "cpu" if options.cpu else "seconds"
        cells, ratio = row(question, mine, kept[key]["runs"], waited, clock)
        print("|", " | ".join(cells), "|", flush=True)
        ratios += [] if ratio is None else [ratio]
    if ratios:
        mean = statistics.geometric_mean(ratios) if all(ratios) else 0
        print(f"\nOver {len(ratios)} ratios, the least is {min(ratios):.1f}×", end=" ")
        print(f"and the geometric mean {mean:.1f}×.")


if __name__ == "__main__":
    if sys.argv[1:2] == ["--child"]:
        side, *arguments = json.loads(sys.argv[2])
        {"ours": ours, "storm": storm}[side](*arguments)
    else:
        main()
