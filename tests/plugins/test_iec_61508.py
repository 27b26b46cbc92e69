import pytest

import markovrel as mr

RATES = {"lam_DU": 2e-6, "lam_DD": 3e-6, "beta": 0.1, "beta_D": 0.05, "mttr": 8, "mrt": 24}


def solved(**arguments):
    return mr.solve(mr.build("safety-function", **RATES | arguments))


# From matrix exponentials between the dates, by a separate program.
@pytest.mark.parametrize(
    ("arguments", "pfd", "pfh"),
    [
        ({"staggered": True}, 4.978900156223e-4, 4.258181688469e-7),
        ({"coverage": 0.9}, 1.913249645142e-3, 4.848518515453e-7),
    ],
)
def test_pfd_and_pfh(arguments, pfd, pfh):
    solution = solved(**arguments)
    assert solution.mean_unavailability(175200) == pytest.approx(pfd, rel=1e-10)
    assert solution.mean_failure_frequency(175200) == pytest.approx(pfh, rel=1e-10)


@pytest.mark.parametrize("arguments", [{"n": 1}, {"k": 2, "n": 3}, {"staggered": True}])
def test_a_shutdown_changes_which_stops_are_failures_and_nothing_else(arguments):
    plain, shut = (solved(**arguments, coverage=0.8, shutdown=x) for x in (False, True))
    assert shut.unavailability() == pytest.approx(plain.unavailability(), rel=1e-9)
    assert shut.failure_frequency() < 0.7 * plain.failure_frequency()


@pytest.mark.parametrize("n", [1, 2])
@pytest.mark.parametrize(("beta", "beta_D"), [(0, 0), (0.1, 0.05)])
def test_with_shutdown_the_pfh_is_the_standards(n, beta, beta_D):
    """IEC 61508-6, B.3.3.2. Its formulas are of first order in λT, which is 0.2% here."""
    du, dd = 2e-7, 3e-5
    down_time = (du * (8760 / 2 + 24) + dd * 8) / (du + dd)
    pair = 2 * ((1 - beta_D) * dd + (1 - beta) * du) * (1 - beta) * du * down_time + beta * du
    solution = solved(n=n, lam_DU=du, lam_DD=dd, beta=beta, beta_D=beta_D, shutdown=True)
    assert solution.mean_failure_frequency(87600) == pytest.approx([du, pair][n - 1], rel=3e-3)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [({"k": 3}, "k must be from 1 to n = 2"), ({"interval": 0}, "positive"), ({"n": 0}, "n must")],
)
def test_an_impossible_function_is_refused(arguments, message):
    with pytest.raises(mr.ModelError, match=message):
        solved(**arguments)
