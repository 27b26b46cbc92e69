import math

import numpy as np
import pytest
from graphs import pair_with_crew, unit

import markovrel as mr
from markovrel.api.model import unwrap
from markovrel.solvers.solver import checked_solver
from markovrel.solvers.span import sensible_times


@pytest.fixture
def solution():
    return mr.solve(unit(1.0, 3.0))


def test_a_number_gives_a_float_and_an_array_its_own_shape_and_order(solution):
    times = np.array([[2, 0], [math.inf, 2]])
    assert solution.unavailability(times) == pytest.approx(-np.expm1(-4 * times) / 4)
    assert type(solution.unavailability(2)) is float
    assert solution.unavailability([]).shape == (0,)
    assert solution.probabilities([0, 1])["ok"].shape == (2,)
    assert solution.mean_availability([0, 1]) == pytest.approx([1, 0.75 - math.expm1(-4) / 16])


@pytest.mark.parametrize("t", [-1, math.nan, "soon", [1, None], 1j, True])
def test_a_bad_time_is_refused(solution, t):
    with pytest.raises(mr.ModelError, match="t must be"):
        solution.availability(t)


def test_bad_questions_are_named(solution):
    with pytest.raises(mr.ModelError, match="did you mean 'mttf'"):
        solution.estimate("MTTF")
    with pytest.raises(mr.ModelError, match="whole system is 'mean_down_time'"):
        solution.estimate("mttr")
    with pytest.raises(mr.ModelError, match="takes no time"):
        solution.estimate("mttf", 3)
    with pytest.raises(mr.ModelError, match="did you mean 'markov'"):
        mr.solve(unit(1.0), "markof")
    with pytest.raises(mr.ModelError, match="rtol must be positive"):
        mr.solve(unit(1.0), rtol=0)
    with pytest.raises(mr.SolverError, match="mttf is the time to the first"):
        mr.solve(unit(1.0)).mtbf()


def test_a_method_that_does_not_apply_names_the_clock_and_its_states():
    with pytest.raises(mr.SolverError, match=r"clock 'crew' is weibull.* in '1', '0'"):
        mr.solve(pair_with_crew(0.1, "weibull(2, 9)"), "markov")


def test_a_later_edit_does_not_change_a_solution():
    model = unit(1.0)
    before = mr.solve(model)
    model.add_transition("ok", "failed", rate=1.0)
    assert (before.mttf(), mr.solve(model).mttf()) == pytest.approx((1, 0.5))


def test_a_warning_points_at_the_callers_line():
    with pytest.warns(mr.AccuracyWarning) as caught:
        mr.solve(unit(1.0), rtol=1e-17).mttf()
    assert caught[0].filename == __file__


def test_the_default_span_shows_the_system_failing():
    assert list(sensible_times(checked_solver(unwrap(unit(1e-3))), 3)) == [0, 1000, 2000]
