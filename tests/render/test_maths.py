import pytest

from markovrel.expressions.parser import parse
from markovrel.render import maths
from markovrel.render.latex import latex_line, latex_text


def shown(text):
    line = maths.typeset(parse(text))
    return "".join(f"{run.script}{{{run.text}}}" if run.script else run.text for run in line)


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("2*lam_h", "2λ_{h}"),
        ("2λ_h", "2λ_{h}"),
        ("lambda + mu1", "λ + μ_{1}"),
        ("lam_H_2_3", "λ_{H,2,3}"),
        ("(1 - omega)*lam", "(1 − ω)λ"),
        ("2*beta*t", "2βt"),
        ("a - (b - c)", "a − (b − c)"),
        ("a/(b*c)", "a/(bc)"),
        ("a/b*c", "a/b·c"),
        ("1/2*lam", "1/2·λ"),
        ("lam*2", "λ·2"),
        ("cover*lam", "cover·λ"),
        ("2*mttr", "2 mttr"),
        ("1/2.5e-7", "1/(2.5×10^{−7})"),
        ("1e-6*lam", "10^{−6}·λ"),
        ("(a + b)^k_1", "(a + b)^{k}^_{1}"),
        ("(-2)^x", "(−2)^{x}"),
        ("-(a + b)", "−(a + b)"),
        ("exp(-lam*t)", "exp(−λt)"),
        ("(n >= 2)*mu", "(n ≥ 2)μ"),
        ("empirical([1, 2, 3, 4, 5])", "empirical([1, 2, 3, … 5 in all])"),
        ("_x", "_x"),
    ],
)
def test_an_expression_reads_as_mathematics(text, expected):
    assert shown(text) == expected


def test_names_that_would_share_a_symbol_keep_their_spelling():
    alike = maths.look_alikes(["lam", "lambda", "mu1", "mu_1", "nu"])
    assert alike == {"lam", "lambda", "mu1", "mu_1"}
    assert maths.as_html(maths.typeset(parse("lam + nu"), alike)) == "<i>lam</i> + <i>ν</i>"


def test_latex_nests_scripts():
    assert latex_line(maths.typeset(parse("x_a^k_1"))) == r"$x_{\mathrm{a}}^{k_{1}}$"


def test_latex_text_has_no_commands_or_ligatures_of_the_users():
    assert latex_text(r"\input{x}--$") == r"\textbackslash{}input\{x\}-{}-\$"
    assert "[U+6CF5]" in latex_text("泵")
