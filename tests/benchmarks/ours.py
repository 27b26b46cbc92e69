"""markovrel's side of each workload. A job yields (line, function to time)."""

import numpy as np
import small
import workloads

import markovrel as mr
from markovrel.api.model import unwrap


def _model(rates, down, **options):
    size = 1 + max(map(max, rates))
    model = mr.Model([i for i in range(size) if i not in down], down, **options)
    for (source, target), rate in rates.items():
        model.add_transition(source, target, rate=rate)
    return model


def sweep():
    def run():
        model = _model(small.six_states("lam_h"), [3, 4, 5], parameters={"lam_h": 1e-4})
        columns = mr.sweep(model, ["unavailability", "mttf"], over={"lam_h": small.LAM_H})
        return np.concatenate([columns["unavailability"], columns["mttf"]])

    yield "sweep", run


def stiff():
    yield (
        "stiff",
        lambda: mr.solve(_model(small.one_out_of_four(), [4])).unreliability(small.STIFF_TIMES),
    )


def weibull():
    document, known = small.weibull_standby()
    times = np.linspace(50, 5000, 100)
    checked = np.isin(times, list(known))
    yield "weibull", lambda: mr.solve(mr.from_dict(document)).availability(times)[checked]


def crew():
    """Fifty states: a queue for one crew, down with five or more jobs."""
    model = mr.Model(up=range(5), down=range(5, 50))
    for jobs in range(49):
        model.add_transition(jobs, jobs + 1, rate=0.05)
        model.add_transition(jobs + 1, jobs, time="lognormal(mean=8, sd=4)", clock="crew")
    yield "crew", lambda: mr.solve(model).availability(np.linspace(30, 3000, 100))[-1]
    yield "crew, long run", lambda: mr.solve(model).availability()


def blocks():
    yield "blocks", lambda: mr.solve(workloads.twenty_units_as_units(500)).unavailability()


def _built(line, build, *arguments):
    models = []
    workloads.warm_up()

    def run():
        models.append(build(*arguments))
        _ = unwrap(models[0]).process
        return repr(models[0]).strip("<>").removeprefix("Model: ")

    yield f"{line} build", run
    return models[0]


def units(count=20):
    model = yield from _built("units", workloads.twenty_units_as_rules, count)
    yield "units long run", lambda: mr.solve(model, "markov").unavailability()
    yield "units curve", lambda: mr.solve(model, "markov").unavailability(small.UNIT_TIMES)


def cluster(n=128):
    """A larger cluster gets longer lives, so that its one repairer is as busy as at 128."""
    model = yield from _built("cluster", workloads.cluster, n, "premium", 500 * n / 128)
    yield "cluster long run", lambda: mr.solve(model).availability()


def minimum():
    workloads.warm_up()
    model = workloads.cluster(64, "minimum")
    yield "minimum", lambda: mr.solve(model).unreliability(2000)
