"""A hint may mend a spelling, but must never lead to another quantity."""

import re

import pytest

import markovrel as mr
from markovrel.errors import misspelt
from markovrel.solvers.measures import MEASURES


def unit(parameters=None, time_unit=None, **timing):
    model = mr.Model(up=["ok"], down=["failed"], parameters=parameters, time_unit=time_unit)
    model.add_transition("ok", "failed", **timing)
    return model


def message(function, *arguments, **keys):
    with pytest.raises(mr.MarkovrelError) as caught:
        function(*arguments, **keys)
    return str(caught.value)


@pytest.mark.parametrize(
    "typed, other",
    [
        *[("lam_DU", "lam_DD"), ("lam2", "lam1"), ("alphah", "alphac"), ("lamh", "lam")],
        *[("nu", "mu"), ("betaD", "beta"), ("mttr", "mttf"), ("mttfd", "mttf"), ("log2", "log10")],
        *[("undetected", "detected"), ("decreasing", "increasing"), ("nok", "ok"), ("12", "1 2")],
        *[("median", "mean"), ("life", "time"), ("date", "rate"), ("n<2", "n>2")],
    ],
)
def test_a_name_that_only_looks_alike_is_not_suggested(typed, other):
    assert misspelt(typed, [other]) is None


@pytest.mark.parametrize("name", MEASURES)
def test_a_measure_with_a_letter_missing_leads_to_itself_or_to_none(name):
    found = {misspelt(name[:i] + name[i + 1 :], MEASURES) for i in range(len(name))}
    assert found <= {name, None}
    assert name in found or name in ("mttf", "mtbf")  # "mtf" could be either
    assert misspelt(name, MEASURES.keys() - {name}) is None


@pytest.mark.parametrize(
    "name, named",
    [
        ("downtime", ["mean_unavailability"]),
        ("durability", ["reliability"]),
        ("PFH", ["mean_failure_frequency"]),
        ("B10", ["ttf_quantile:0.1"]),
        ("failure rate", ["hazard", "failure_frequency"]),
    ],
)
def test_a_measure_by_another_name_leads_to_the_same_quantity(name, named):
    text = message(mr.solve(unit(rate=1)).estimate, name)
    assert re.findall("'(.*?)'", text) == [name, *named]


@pytest.mark.parametrize("time", ["exp(0.1)", "Exp(0.1)", "exp(mean=10)", "life"])
def test_exp_leads_to_the_exponential_of_its_argument(time):
    advice = message(unit, {"life": "exp(0.1)"}, time=time).partition(";")[2]
    assert "exponential(rate=" in advice
    assert "exp(0.1)" not in advice


def test_a_rate_given_as_a_time_is_not_offered_as_a_mean():
    advice = message(unit, time_unit="h", time="1200 FIT").partition(";")[2]
    assert advice == " write 'exponential(rate=1200*FIT)' for a rate"


def test_the_mttf_is_not_offered_for_a_down_time():
    assert "mttf" not in message(mr.solve(unit(rate=1)).mean_down_time)
