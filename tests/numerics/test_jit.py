import multiprocessing
import os
import pickle
import subprocess
import sys
import threading

import numpy as np
import pytest

from markovrel.numerics import jit


@jit.inlined
def square(x):
    return x * x


@jit.kernel
def add(x, y):
    return x + y


@jit.kernel
def sum_of_squares(values):
    total = 0.0
    for x in values:
        total = add(total, square(x))
    return total


def test_kernels_call_each_other_and_travel_by_name():
    assert sum_of_squares(np.arange(11.0)) == 385
    assert pickle.loads(pickle.dumps(sum_of_squares)) is sum_of_squares


def test_a_kernel_works_where_no_cache_can_be_kept():
    scope = {}
    exec("def ratio(x, y):\n    return x / y", scope)  # it has no file
    assert jit.kernel(scope["ratio"])(1.0, 0.0) == np.inf


def test_a_small_model_does_not_import_numba():
    code = (
        "import sys, markovrel as mr\n"
        "model = mr.Model(['a'], ['b'])\n"
        "model.add_transition('a', 'b', rate=1)\n"
        "solution = mr.solve(model)\n"
        "solution.mttf(), solution.availability(), solution.reliability(1)\n"
        "sys.exit('numba' in sys.modules)"
    )
    assert subprocess.run([sys.executable, "-c", code]).returncode == 0


def test_nested_calls_keep_their_order():
    rows = jit.in_threads(lambda n: jit.in_threads(lambda k: n * k, range(20)), range(20))
    assert rows == np.outer(range(20), range(20)).tolist()


def test_an_error_in_a_task_reaches_the_caller():
    with pytest.raises(ZeroDivisionError):
        jit.in_threads(lambda n: 1 / n, range(-50, 50))


def two_at_once():
    barrier = threading.Barrier(2, timeout=20)
    assert sorted(jit.in_threads(lambda _: barrier.wait(), [0, 1])) == [0, 1]


@pytest.mark.skipif(not hasattr(os, "fork"), reason="needs fork")
@pytest.mark.filterwarnings("ignore::DeprecationWarning")
def test_tasks_run_at_once_before_and_after_a_fork(monkeypatch):
    monkeypatch.setattr(jit, "cores", lambda: 2)
    two_at_once()
    child = multiprocessing.get_context("fork").Process(target=two_at_once)
    child.start()
    child.join()
    assert child.exitcode == 0


def test_the_user_can_limit_the_threads(monkeypatch):
    monkeypatch.setenv("OMP_NUM_THREADS", "1")
    assert set(jit.in_threads(lambda _: threading.get_ident(), range(9))) == {threading.get_ident()}
