import math

import numpy as np
import pytest

from markovrel import ModelError
from markovrel.expressions.evaluation import evaluate
from markovrel.expressions.parameters import Parameters
from markovrel.expressions.parser import parse

VALUES = {"lambda": 2, "λ": 3, "λ_h": 5, "x": 4, "beta": 0.5, "gamma": 7, "E": 10, "N": 6, "s": 9}
VALUES["\N{GREEK SMALL LETTER MU}"] = 8


@pytest.mark.parametrize(
    ("text", "value"),
    [
        ("2*lambda + λ_h", 9),
        ("2λ", 6),
        ("2 λ^2", 18),
        ("2(x + 1)", 10),
        ("2\N{MICRO SIGN}", 16),
        ("x^2 + x**2 + x²", 48),
        ("2¹⁰", 1024),
        ("3×10⁻⁶", 3e-6),
        ("1E-6", 1e-6),
        ("2E - 6", 14),
        ("beta*gamma*E*N/s", 70 / 3),
        ("-x^2", -16),
        ("2^-1", 0.5),
        ("2^3^2", 512),
        ("8/4/2 − 1 - 1", -1),
        ("exp(1) + sqrt(x) + min(x, N, 3) + max(1, 2)", math.e + 7),
        ("mod(-1, 3) + floor(2.5) + ceil(2.5) + abs(-1) + log10(100) + ln(1)", 10),
        ("(x > 1) + (x > 2) + (1 < x < 3)", 2),
        ("not x < 1 and (N == 5 or N ≥ 6)", 1),
        ("cos(pi)", -1),
    ],
)
def test_what_people_write(text, value):
    assert evaluate(parse(text), VALUES) == pytest.approx(value, rel=1e-15, abs=0)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("1/2λ", r"ambiguous; write a/\(2\*b\)"),
        ("x^2λ", "ambiguous"),
        ("0,5", "with a decimal point"),
        ("1_000", "not a number"),
        ("1 000", "expected an operator"),
        ("5%", "0.05 for 5%"),
        ("(x", "found the end"),
        ("", "expected a number"),
        ("x.real", "expected an operator"),
        ("1e999", "outside the range"),
        ("1e-999", "outside the range"),
        ("lamda", "did you mean 'lambda'"),
        ("x(2)", r"write x\*\(\.\.\.\)"),
        ("sqrt(1, 2)", "takes 1"),
        ("weibul(1, 2)", "did you mean 'weibull'"),
        ("2*weibull(1, 2)", "is a distribution, where a number is needed"),
        ("weibull(shape=1, shape=2)", "given twice"),
        ("(" * 101 + "1" + ")" * 101, "nested more than 100"),
        ("(" * 90 + "1" + "^1*1+1<1 and 1 or 1)" * 90, "nested more than 100"),
    ],
    ids=lambda text: text[:30],
)
def test_what_is_refused(text, message):
    with pytest.raises(ModelError, match=message):
        evaluate(parse(text), VALUES)


def test_arrays_of_small_integers_do_not_wrap_around():
    n = np.array([100, 2], dtype=np.int8)
    assert evaluate(parse("n*n + (n > 1) + (n > 2)"), {"n": n}).tolist() == [10002, 5]


def random_arithmetic(rng, depth):
    """Text with no brackets to spare, which Python reads as we do."""
    if depth == 0:
        return str(rng.choice(["x", "N", "1.5", "2.0", "0.25"]))
    left, right = (random_arithmetic(rng, rng.integers(depth)) for _ in range(2))
    forms = [
        "{}+{}",
        "{}-{}",
        "{}*{}",
        "{}/{}",
        "({})*{}",
        "{}/({})",
        "-{}+{}",
        "{}*-{}",
        "({})**2*{}",
    ]
    return str(rng.choice([*forms, "min({},{})"])).format(left, right)


def test_arithmetic_agrees_with_pythons():
    rng = np.random.default_rng(0)
    for _ in range(300):
        text = random_arithmetic(rng, 5)
        try:
            expected = eval(text, {"x": 4.0, "N": 6.0})
        except ZeroDivisionError:
            continue
        assert evaluate(parse(text), VALUES) == pytest.approx(expected, rel=1e-12), text


ATOMS = ["0", "-0", "1", "2", "0.5", "1e308", "1e-320", "x", "t", "d", "v", "[]", "pi", "λ"]
FORMS = [f"{{}} {x} {{}}" for x in ("+", "-", "*", "/", "^", "<", "==", "and", "or", "", ",")]
FORMS += ["-{}", "not {}", "({})", "[{}]", "[{}, {}]", "{}²", "exp({})", "exponential(mean={})"]
FORMS += [f"{x}({{}})" for x in ("empirical", "hypoexponential", "rayleigh", "deterministic")]
FORMS += [f"{x}({{}}, {{}})" for x in ("mod", "min", "erlang", "gamma", "weibull", "lognormal")]
FORMS += [f"{x}({{}}, {{}})" for x in ("uniform", "phase_type", "hyperexponential", "scipy_fisk")]
FORMS += ["lognormal(mean={}, sd={})", "lognormal(median={}, error_factor={})"]


def random_text(rng, depth):
    if depth == 0:
        return str(rng.choice(ATOMS))
    return str(rng.choice(FORMS)).format(*(random_text(rng, rng.integers(depth)) for _ in range(2)))


def test_any_text_gives_a_value_or_a_model_error_and_prints_as_it_parses():
    rng, rounds, accepted = np.random.default_rng(1), 1000, 0
    for _ in range(rounds):
        text = random_text(rng, 4)
        try:
            tree = parse(text)
            assert parse(str(tree)) == tree, text
            Parameters({"x": 3, "d": "erlang(2, 1)", "v": [0.5, 0.5], "p": text})
            accepted += 1
        except ModelError:
            pass
    assert rounds / 10 < accepted < rounds


def test_a_power_of_ten_that_has_lost_its_superscript():
    with pytest.raises(ModelError, match="lost its superscript"):
        parse("2*1.5×10-4")
