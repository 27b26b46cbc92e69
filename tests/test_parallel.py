import math
import multiprocessing
import os
import signal
import threading
import time
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor

import numpy as np
import pytest
from numpy.testing import assert_array_equal

import markovrel as mr
from markovrel.cli import main
from markovrel.cli.executors import open_executor
from markovrel.distributions import Gamma
from markovrel.registry.loading import registry
from markovrel.support.parallel import map_tasks
from markovrel.support.progress import listening


def pumps(repair="erlang(2, 0.25)"):
    parameters = {"lam": 0.01, "repair": repair}
    model = mr.Model(up=["both", "one"], down=["none"], parameters=parameters)
    model.add_transition("both", "one", rate="2*lam")
    model.add_transition("one", "none", rate="lam")
    model.add_transition("one", "both", time="repair", clock="crew")
    model.add_transition("none", "one", time="repair", clock="crew")
    return model


def one_by_one(executor):
    """A sweep of 24 tasks, since no two points have the same stages."""
    over = {"repair.shape": range(1, 25)}
    return mr.sweep(pumps(), "unavailability", over=over, executor=executor)["unavailability"]


def every_study(executor):
    model, doubt = pumps(), {"lam": "lognormal(median=lam, error_factor=3)"}
    over = {"lam": np.geomspace(1e-4, 1, 50), "repair.shape": [1, 2, 3]}
    grid = mr.sweep(model, ["mttf", "availability"], over=over, t=[10, np.inf], executor=executor)
    draws = mr.uncertainty(model, "mttf", over=doubt, samples=256, seed=5, executor=executor)
    slopes = mr.sensitivity(model, "mttf", parameters=["lam", "repair.rate"], executor=executor)
    simulated = mr.solve(model, "simulation", runs=2000, seed=5, executor=executor)
    figures = [*(item.derivative for item in slopes.values()), simulated.unreliability(100)]
    return np.concatenate([*grid.values(), draws.samples, one_by_one(executor), figures])


@pytest.fixture(scope="module")
def alone():
    return every_study(None)


def test_results_come_in_order_with_progress():
    seen = []
    with ThreadPoolExecutor(3) as pool, listening(lambda *step: seen.append(step)):
        delays = [0.03, 0.0, 0.01]
        assert map_tasks(lambda x: time.sleep(x) or x, delays, pool, "Waiting") == delays
    assert seen == [("Waiting", done, 3) for done in range(4)]


def test_an_error_in_a_task_is_raised():
    with ThreadPoolExecutor(1) as pool, pytest.raises(ValueError, match=r"math domain|nonnegative"):
        map_tasks(math.sqrt, [1, -1], pool, "Roots")


@pytest.mark.parametrize("executor", [4, ThreadPoolExecutor])
def test_what_is_no_executor_is_refused(executor):
    with pytest.raises(mr.ModelError, match="executor must be"):
        mr.sweep(pumps(), "mttf", over={"lam": [1]}, executor=executor)


def test_ctrl_c_cancels_what_has_not_begun():
    begun, stopped = [], threading.Event()

    def task(number):
        begun.append(number)
        return number == 0 or stopped.wait(30)

    def interrupt(_, done, total):
        if done:
            raise KeyboardInterrupt

    with ThreadPoolExecutor(1) as pool:
        with listening(interrupt), pytest.raises(KeyboardInterrupt):
            map_tasks(task, range(50), pool, "Waiting")
        stopped.set()
    assert len(begun) <= 2


def test_ctrl_c_ends_the_workers_of_a_command():
    others = set(multiprocessing.active_children())
    with pytest.raises(KeyboardInterrupt), open_executor(2, None) as pool:
        workers = set(multiprocessing.active_children()) - others
        pool.submit(time.sleep, 60)
        raise KeyboardInterrupt
    assert [worker.exitcode for worker in workers] == [-signal.SIGTERM] * 2


def test_threads_give_the_same_numbers(alone):
    with ThreadPoolExecutor(3) as pool:
        assert_array_equal(every_study(pool), alone)


def test_processes_give_the_same_numbers_whatever_befalls_them(alone, monkeypatch):
    monkeypatch.setitem(registry.program.families, "two_step", lambda rate: Gamma(2, rate))
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        assert_array_equal(every_study(pool), alone)

        # Only this program knows the family, be it in the model or among the values.
        expected, over = mr.solve(pumps()).mttf(), {"lam": [0.01]}
        with pytest.warns(UserWarning, match="workers could not finish.*two_step"):
            found = mr.sweep(pumps("two_step(0.25)"), "mttf", over=over, executor=pool)
        assert found["mttf"][0] == expected
        found = mr.sweep(pumps(), "mttf", over={"repair": ["two_step(0.25)"]}, executor=pool)
        assert found["mttf"][0] == expected

        pool.submit(os._exit, 1)
        with pytest.warns(UserWarning, match="workers could not finish.*BrokenProcessPool"):
            assert_array_equal(one_by_one(pool), one_by_one(None))


def test_a_dask_scheduler_without_workers_is_not_waited_for(monkeypatch, capsys):
    distributed = pytest.importorskip("distributed", reason="Dask is not installed")
    monkeypatch.setattr("markovrel.support.parallel._PATIENCE", 0.3)
    options = {"host": "127.0.0.1", "dashboard_address": None, "processes": False}
    options["scheduler_kwargs"] = {"dashboard_address": "127.0.0.1:0", "dashboard": False}
    command = ["sensitivity", "three-unit", "-p", "lam"]
    with distributed.LocalCluster(n_workers=0, protocol="tcp", **options) as cluster:
        assert main([*command, "--scheduler", cluster.scheduler_address]) == 0
    there = capsys.readouterr()
    assert "the Dask scheduler has no workers" in there.err
    assert main(command) == 0
    assert there.out == capsys.readouterr().out


def test_a_dask_cluster_gives_the_same_numbers_and_may_lose_a_worker(alone, capsys):
    distributed = pytest.importorskip("distributed", reason="Dask is not installed")
    options = {"host": "127.0.0.1", "dashboard_address": None, "threads_per_worker": 1}
    options["scheduler_kwargs"] = {"dashboard_address": "127.0.0.1:0", "dashboard": False}
    with (
        distributed.LocalCluster(n_workers=2, **options) as cluster,
        cluster.get_client() as client,
    ):
        assert_array_equal(every_study(client), alone)

        command = ["sweep", "three-unit", "--vary", "lam=0.1:1:4", "--format", "csv"]
        assert main([*command, "--scheduler", cluster.scheduler_address]) == 0
        there = capsys.readouterr().out
        assert main(command) == 0
        assert there == capsys.readouterr().out

        doomed = list(client.run(os.getpid).values())[:1]

        def kill(_, done, total):
            if done == 2 and doomed:
                os.kill(doomed.pop(), signal.SIGKILL)

        with listening(kill):
            found = one_by_one(client)
        assert not doomed
        assert_array_equal(found, one_by_one(None))
