"""Write a9a7d96.json, the record of that release. Run this against the release, and no other code:

    git worktree add ../release a9a7d96
    PYTHONPATH=../release/src:../release/plugins:tests python -m release.record

Given a model's name, it prints that model's states and edges instead. Where the test finds that a
digest differs, compare this output from the release with that from today's code.
"""

import json
import math
import sys
import warnings
from pathlib import Path

import numpy as np
from release import interface
from release.behaviour import STUDIES, TIME, abridged, answer, listings
from release.models import MODELS

import markovrel as mr

ROOM = {"states": 700, "nodes": 0, "edges": 450, "initial": 100}
LONG_RUN = ("mttf", "unavailability", "failure_frequency")
IN_TIME = ("unreliability", "unavailability")
# The other measures follow from the same states, so that some models suffice for them.
MORE_LONG_RUN = (
    *("ttf_variance", "uptime_to_failure", "failure_causes", "availability", "probabilities"),
    *("mtbf", "mean_up_time", "mean_down_time"),
)
MORE_IN_TIME = (
    *("reliability", "failure_density", "hazard", "availability", "mean_availability"),
    *("mean_unavailability", "probabilities", "failure_frequency", "expected_failures"),
)
FEW_MEASURES = (
    "seed",
    "configuration",
    "fixed",
    "lognormal",
    "rework",
    "networkx",
    "rate in t",
    "one repairer",
    "general repair",
)
SLOW_IN_TIME = ("fixed", "rework", "general repair", "one repairer")


def rounded(value, error):
    """The value to 15 digits, and its error rounded up to cover that too."""

    def bound(x, e):
        return float(f"{1.06 * (e + 5e-15 * abs(x)):.2g}") if math.isfinite(x) else 0.0

    short = np.vectorize(lambda x: float(f"{x:.15g}"))
    return {"value": short(value).tolist(), "error": np.vectorize(bound)(value, error).tolist()}


def questions(name, model):
    few = any(words in name for words in FEW_MEASURES) or len(model.states) > 12
    long_run = [*LONG_RUN, *(() if few else MORE_LONG_RUN)]
    in_time = [*IN_TIME, *(() if few else MORE_IN_TIME)]
    if any(words in name for words in SLOW_IN_TIME):
        in_time = ["unreliability"]
    for reward in mr.to_dict(model).get("rewards", ()):
        long_run.append(f"reward_rate:{reward}")
        if "unavailability" in in_time:
            in_time.append(f"reward:{reward}")
    return [*long_run, *(f"{measure}@{TIME:g}" for measure in in_time)]


def answers(name, model):
    """What the release answers within its tolerance, and without random numbers."""
    solution, found = mr.solve(model), {}
    for question in questions(name, model):
        measure, _, t = question.partition("@")
        try:
            if solution.estimate(measure, float(t) if t else None).method != "simulation":
                found[question] = list(rounded(*answer(solution, question)).values())
        except (mr.SolverError, mr.AccuracyWarning):
            print(f"{name}: no answer for {question}")
    return found


def describe_model(name):
    model = MODELS[name]()
    facts = {key: abridged(lines, ROOM[key]) for key, lines in listings(model).items()}
    return {"to_dict": mr.to_dict(model), **facts, "answers": answers(name, model)}


def describe_study(study):
    return {key: rounded(*x) if isinstance(x, tuple) else x for key, x in study().items()}


def commands(command="markovrel"):
    facts = interface.describe_command(command)
    yield command, facts
    for name in facts["commands"]:
        yield from commands(f"{command} {name}")


def written(data, depth=3):
    """JSON with a line for each fact."""
    if depth == 0 or not isinstance(data, dict) or not data:
        return json.dumps(data, ensure_ascii=False, separators=(",", ":"))
    indent = " " * (3 - depth)
    lines = (f"{indent} {json.dumps(key)}: {written(x, depth - 1)}" for key, x in data.items())
    return "{\n" + ",\n".join(lines) + f"\n{indent}}}"


def main():
    warnings.simplefilter("error", mr.AccuracyWarning)
    warnings.simplefilter("ignore", mr.ModelWarning)
    names, objects = interface.public_names(), interface.returned_objects()
    record = {
        "names": {name: interface.describe_name(x) for name, x in names.items()},
        "returned": {name: interface.describe_object(x) for name, x in objects.items()},
        "commands": dict(commands()),
        "configurations": {x: interface.describe_configuration(x) for x in mr.configurations()},
        "models": {name: describe_model(name) for name in MODELS},
        "studies": {name: describe_study(study) for name, study in STUDIES.items()},
    }
    Path(__file__).with_name("a9a7d96.json").write_text(written(record) + "\n", encoding="utf-8")


if __name__ == "__main__":
    if len(sys.argv) > 1:
        print(json.dumps(listings(MODELS[sys.argv[1]]()), indent=1, ensure_ascii=False))
    else:
        main()
