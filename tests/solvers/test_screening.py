"""A model that only a simulation can follow gets there without a search of all its states."""

import pytest

import markovrel as mr
from markovrel.api.model import unwrap


def plant(count, life, crews):
    units = {
        f"u{i}": {"life": life.format(1000 + i), "repair": "lognormal(mean=20, sd=8)"}
        for i in range(count)
    }
    return mr.from_units(units=units, structure=f"parallel({', '.join(units)})", crews=crews)


@pytest.mark.parametrize("life", ["weibull(shape=2, scale={})", "exponential(mean={})"])
def test_overlapping_clocks_in_many_states_are_simulated_unlisted(life):
    solution = mr.solve(plant(9, life, crews=3))
    assert solution.method == "simulation"
    assert unwrap(solution.model).known_space() is None


def test_a_general_clock_that_runs_alone_is_still_solved_exactly():
    assert mr.solve(plant(5, "exponential(mean={})", crews=1)).method == "regenerative"
