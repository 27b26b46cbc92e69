"""The speed-up of a study on two workers: python tests/benchmarks/parallel.py

The study is a sweep of a model with a general clock, whose points are solved one by one. Each
executor's workers are started and warmed before the clock runs; that time is printed beside it.
"""

import os

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

import sys
import time
from contextlib import contextmanager, nullcontext

import numpy as np

import markovrel as mr
from markovrel.cli.executors import open_executor

WORKERS, REPEATS = 2, 3


def study(points, executor):
    model = mr.build("standby", repair_hardware="weibull(shape=2, scale=1000)")
    over = {"lam_h": np.geomspace(1e-5, 1e-3, points)}
    return mr.sweep(model, "availability", over=over, t=2000, executor=executor)["availability"]


@contextmanager
def local_cluster():
    import dask
    from distributed import LocalCluster

    # By default its workers hand freed memory straight back, which halves numpy's speed.
    dask.config.set({"distributed.nanny.pre-spawn-environ.MALLOC_TRIM_THRESHOLD_": None})
    options = {"host": "127.0.0.1", "dashboard_address": None, "threads_per_worker": 1}
    options["scheduler_kwargs"] = {"dashboard_address": "127.0.0.1:0", "dashboard": False}
    with LocalCluster(n_workers=WORKERS, **options) as cluster, cluster.get_client() as client:
        yield client


def timed(opened, points):
    """The values, the best time of the study, and the time to start."""
    began = time.perf_counter()
    with opened as executor:
        study(4 * WORKERS, executor)
        start, times = time.perf_counter() - began, []
        for _ in range(REPEATS):
            began = time.perf_counter()
            values = study(points, executor)
            times.append(time.perf_counter() - began)
    return values, min(times), start


def main(points):
    expected, alone, _ = timed(nullcontext(), points)
    print(f"{points} points on {os.cpu_count()} cores\none process: {alone:.2f} s")
    executors = {"--jobs": open_executor(WORKERS, None), "Dask": local_cluster()}
    for name, opened in executors.items():
        values, seconds, start = timed(opened, points)
        if not np.array_equal(values, expected):
            sys.exit(f"{name} gave other numbers")
        print(
            f"{name}, {WORKERS} workers: {seconds:.2f} s, a speed-up of {alone / seconds:.2f}, "
            f"after {start:.1f} s to start"
        )


if __name__ == "__main__":
    main(int(sys.argv[1]) if sys.argv[1:] else 256)
