import pytest

import markovrel as mr


def test_formula_gives_the_mttf_and_the_availability(run):
    status, out, _ = run("formula", "two-subsystems", "--set", "repair=false", "--symbols", "none")
    mttf, availability = out.split("\n\n")
    above, _, below = mttf.removeprefix("mttf = ").partition("/")
    expected = mr.solve(mr.build("two-subsystems", repair=False)).mttf()
    assert int(above) / int(below) == pytest.approx(expected)
    assert (status, availability) == (0, "availability = 0\n")


def test_python_output_is_a_module(run):
    names = {}
    exec(run("formula", "standby", "--of", "t", "--format", "python").out, names)
    solution = mr.solve(mr.build("standby"))
    assert names["reliability"](900) == pytest.approx(solution.reliability(900), rel=1e-12)
    assert names["availability"](900) == pytest.approx(solution.availability(900), rel=1e-12)


def test_the_papers_view_in_latex(run):
    options = ("--symbols", "written", "--general", "repair_hardware", "--format", "latex")
    out = run("formula", "standby", "-m", "availability", *options).out
    assert out.startswith(r"\begin{align*}")
    assert r"E_{\mathrm{repair,hardware}}" in out and r"\lambda_{\mathrm{h0}}" in out


def test_a_default_measure_without_a_formula_is_only_noted(run):
    weibull = ("formula", "standby", "--of", "t", "--set", "repair_hardware=weibull(2, 900)")
    status, out, err = run(*weibull)
    assert status == 0 and out.startswith("reliability(t) = ")
    assert "no formula for availability" in err
    assert run(*weibull, "-m", "reliability", "-m", "availability")[:2] == (2, "")


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["formula", "standby", "--symbols", "lam,mue"], "did you mean 'mu'"),
        (["formula", "standby", "-m", "mttf", "--of", "s"], "takes no time"),
        (["equations", "standby", "--general", "repair_hardwar"], "did you mean"),
    ],
)
def test_mistakes(run, arguments, message):
    status, out, err = run(*arguments)
    assert (status, out) == (2, "") and message in err


def test_equations(run):
    assert "p[hardware](t, 0) = r2*P[2](t)" in run("equations", "standby").out
    latex = run("equations", "standby", "--format", "latex").out
    assert r"p_{\text{hardware}}(t, 0) &= r_{2}\,P_{\text{2}}(t)" in latex
