import re
import shutil
import subprocess

import pytest
import sympy
from symbolic_models import assert_same

import markovrel as mr
from markovrel.api.model import unwrap
from markovrel.render.abbreviation import abbreviated
from markovrel.render.formulas import formula_latex, formula_python, formula_text
from markovrel.symbolic.closed_form import derive

NAMES = ["lambda", "lambda_", "λ_h", "λ₁", "λ1", "math", "float", "s", "a1", "None", "_x__"]
STATES = ["a_b & 50% {x} #1", r"\input{x} ^~ <b> $é$", "two\nlines 漢"]


def formula(model, measure, of=None, symbols=None, general=False):
    return derive(unwrap(model), measure, of, symbols, general)


def function_of(found):
    names = {}
    exec(formula_python(found), names)
    return names[found.measure.replace(":", "_")]


@pytest.fixture
def awkward():
    parameters = {name: 0.1 * (i + 1) for i, name in enumerate(NAMES)}
    model = mr.Model(up=STATES[:2], down=STATES[2:], parameters=parameters)
    model.add_transition(STATES[0], STATES[1], rate="lambda + 2*lambda_ + 3*λ_h + 4*λ₁ + 5*λ1")
    model.add_transition(STATES[1], STATES[2], rate="sqrt(math) + max(float, s)*(a1 < 1)")
    model.add_transition(STATES[1], STATES[0], time="gamma(1.5, None)", clock="crew #1")
    model.add_transition(STATES[2], STATES[0], rate="_x__")
    model.add_reward("net gain", states={STATES[0]: 1})
    return model


def pair(time, lam):
    model = mr.Model(up=[2, 1], down=[0], parameters={"lam": lam, "m": 8})
    model.add_transition(2, 1, rate="2*lam")
    model.add_transition(1, 0, rate="lam")
    for state in (0, 1):
        model.add_transition(state, state + 1, time=time, clock="crew")
    return model


@pytest.mark.parametrize("name", ["standby", "two-subsystems", "bridge"])
def test_abbreviations_change_nothing(name):
    whole = mr.closed_form(mr.build(name), "ttf_variance")
    (short,), definitions = abbreviated([whole], str)
    assert definitions
    values = {x: sympy.prime(k + 1) for k, x in enumerate(sorted(whole.free_symbols, key=str))}
    for symbol, definition in definitions.items():
        values[symbol] = definition.xreplace(values)
    assert short.xreplace(values) == whole.xreplace(values)


def test_python_runs_whatever_the_names(awkward):
    solution = mr.solve(awkward)
    for measure in ("mttf", "probabilities"):
        found = function_of(formula(awkward, measure))()
        assert_same(found, solution.estimate(measure).value, 1e-7)
    other = mr.solve(awkward.with_parameters(λ_h=2, lambda_=3)).mttf()
    assert function_of(formula(awkward, "mttf"))(λ_h=2, lambda_=3) == pytest.approx(other)
    transform = function_of(formula(awkward, "reliability", "s"))
    assert transform(1e-12) == pytest.approx(solution.mttf())


@pytest.mark.parametrize("time", ["deterministic(m)", "lognormal(mean=m, sd=6)", "rayleigh(m)"])
def test_python_keeps_the_digits_that_differences_would_lose(time):
    model = pair(time, 1e-10)
    found = function_of(formula(model, "unavailability"))()
    assert_same(found, mr.solve(model).unavailability(), 1e-7)


def test_python_keeps_the_digits_of_a_stiff_curve():
    model = pair("erlang(2, 1/m)", 1e-12)
    found = function_of(formula(model, "unreliability", "t"))(10)
    assert_same(found, mr.solve(model).unreliability(10), 1e-10)


def test_python_takes_general_symbols_as_arguments():
    function = function_of(formula(pair("weibull(2, m)", 0.02), "availability", general=True))
    expected = mr.solve(pair("exponential(mean=m)", 0.02)).availability()
    assert function(E_crew=8, g_crew=lambda s: 1 / (1 + 8 * s)) == pytest.approx(expected)


def test_text_explains_new_symbols_and_spells_out_control_characters(awkward):
    text = formula_text(formula(awkward, "probabilities", general=True))
    assert "probabilities[two\\nlines 漢] = " in text
    assert "g_crew_1 is the Laplace transform of the density of the time of clock 'crew #1'" in text


def test_a_notebook_gets_no_markup_from_names(awkward):
    shown = mr.equations(awkward)._repr_latex_()
    assert r"\input" not in shown and "<b>" not in shown
    assert len(re.findall(r"(?<!\\)\$", shown)) == 4


@pytest.mark.skipif(shutil.which("pdflatex") is None, reason="pdflatex is not installed")
def test_latex_compiles(awkward, tmp_path):
    parts = [
        mr.equations(awkward).latex(),
        formula_latex(formula(awkward, "probabilities")),
        formula_latex(formula(awkward, "reward_rate:net gain", "s", general=True)),
        formula_latex(formula(pair("weibull(2, m)", 0.02), "mttf")),
    ]
    opening = r"\documentclass{article}\usepackage[T1]{fontenc}\usepackage{amsmath}\begin{document}"
    (tmp_path / "a.tex").write_text("\n".join([opening, *parts, r"\end{document}"]), "utf-8")
    command = ["pdflatex", "-halt-on-error", "-interaction=nonstopmode", "a.tex"]
    result = subprocess.run(command, cwd=tmp_path, capture_output=True, check=False)
    assert result.returncode == 0, result.stdout[-1000:]
