import math
import warnings

import numpy as np
import pytest
from fault_trees import mutated, random_galileo, storm_unreliability

import markovrel as mr

ABC = "A lambda=1; B lambda=2; C lambda=3;"


@pytest.fixture
def read(tmp_path):
    def read(text, **options):
        (path := tmp_path / "tree.dft").write_text(text.replace("; ", ";\n"))
        return mr.load(path, **options)

    return read


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(
    ("text", "mttf"),
    [
        (f"T 2of3 A B C; {ABC}", 1 / 3 + 1 / 4 + 1 / 5 - 2 / 6),
        (f"T vot1 A B C; {ABC}", 1 / 6),
        ("T csp A S; A lambda=1; S lambda=2 dorm=0;", 1.5),
        ("T wsp A S; A lambda=1; S lambda=2 dorm=0.5;", 1 + 1 / 2 * 1 / 2),
        ("T hsp A S; A lambda=1; S lambda=2;", 1 + 1 / 2 - 1 / 3),
        ("T or X Y; X wsp A S; Y wsp B S; A lambda=1; B lambda=1; S lambda=1 dorm=0;", 1),
        (f"T or G F; G and A B; F fdep C A B; {ABC}", 1 / 4 + 1 / 5 - 1 / 6),
        (f"T or A; F pdep=0.25 C A; {ABC}", 0.25 / 4 + 0.75),
        ("T csp A S; F fdep K S; A lambda=1; S lambda=2 dorm=0; K lambda=1;", 1 + 1 / 2 * 1 / 3),
        (f"T and A B C; Q seq A B C; {ABC}", 1 + 1 / 2 + 1 / 3),
        ("T or A B; A prob=0.25; B lambda=4 phases=2;", 0.75 / 2),
        ("T and A B; A lambda=1 repair=5; B lambda=1 repair=5;", (3 + 5) / 2),
        (
            '/* a\ncomment */ T or "pump 1" and; // more\n"pump 1" lambda = 1E+0; and lambda=.5;',
            2 / 3,
        ),
    ],
)
def test_the_mean_time_to_failure(read, text, mttf):
    model = read(f'toplevel "T"; {text}')
    assert mr.solve(model).mttf() == pytest.approx(mttf, rel=1e-9)
    assert mr.solve(mr.from_dict(mr.to_dict(model))).mttf() == pytest.approx(mttf, rel=1e-9)


@pytest.mark.parametrize("kind", ["pand", "por"])
@pytest.mark.parametrize(
    ("suffix", "ever"), [("", 4), ("<=", 4), ("-incl", 4), ("<", 1), ("-excl", 1)]
)
def test_simultaneous_failures_are_in_order_unless_the_gate_is_exclusive(read, kind, suffix, ever):
    model = read(f"toplevel T; T {kind}{suffix} X Y; X or A C; Y or B C; {ABC}")
    assert mr.solve(model).unavailability() == pytest.approx(ever / 6, rel=1e-9)


def test_a_dependency_among_static_gates_leaves_the_tree_static(read):
    model = read(f"toplevel T; T and A B; F fdep C A B; {ABC}")
    assert mr.cut_sets(model) == [{"C"}, {"A", "B"}]


def test_values_are_parameters(read):
    text = "param x; toplevel T; T or A G; G or B; A lambda=2 * x; B lambda=1;"
    assert mr.solve(read(text, parameters={"x": 2, "lambda_B": 6})).mttf() == pytest.approx(0.1)
    assert mr.solve(read(text, down="G")).unreliability(1) == pytest.approx(1 - math.exp(-1))
    with pytest.raises(mr.ModelError, match="line 1: give the parameter 'x' a value"):
        read(text)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("T or G; G and T A;", "line [23]: gate '.' is its own input"),
        ("T or A Z;", "line 2: 'Z', an input of 'T', is not defined"),
        ("T or A; T or B;", "line 3: 'T' is defined already, on line 2"),
        ("T 2of4 A B C;", "line 2: 'T' is a 2of4 gate with 3 inputs"),
        ("T 2insp4 A B;", "line 2: 'T' is a '2insp4', a kind of gate that is not supported"),
        ("T or A B\nD lambda=1;", "line 2: .* is a semicolon missing"),
        ("T or D; D lambda=1 cov=0.9;", "line 3: 'D' has a coverage"),
        ("T or D; D lambda=1 prob=0.9;", "line 3: 'D' has 'lambda', 'prob'"),
        ("T or D; D lambda=-1;", "line 3: unit 'D'"),
        ("T or D; D lambda=nan;", "line 3: the lambda of 'D' is 'nan', not a number"),
        ("T seq A B;", "line 2: the top event 'T' is a seq"),
        ("T or A B; F fdep C T;", "line 3: 'F' can fail only basic events"),
        ('T or "A;', "line 2: a name is not closed"),
    ],
)
def test_a_mistake_has_its_name_and_line(read, text, message):
    with pytest.raises(mr.ModelError, match=message):
        read(f"toplevel T; {text} {ABC}")


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("T csp A B;", "line 2: 'T' is a csp gate, but the dorm of 'B' is not 0"),
        ("T wsp A G; G wsp B C;", "line 2: 'T' has the spare gate 'G' among its spares"),
        ("T pand A B; F fdep C A B;", "line 2: 'T' can depend on the order of simultaneous"),
        ("T or X Y; X wsp A S; Y wsp B S; S lambda=1; F fdep C A B;", "line 3: 'X' can depend"),
        ("T and X B; X wsp A B;", "line 3: 'X' has a spare that shares 'B' with 'T'"),
        ("T and A F; F fdep B A;", "line 2: fdep 'F' is an input of 'T'"),
        ("T or A; M mutex A B; F fdep C A;", "line 4: 'F' fails 'A', which a seq or mutex"),
    ],
)
def test_what_tools_differ_on_is_warned_of(read, text, message):
    with pytest.warns(mr.ModelWarning, match=message):
        read(f"toplevel T; {text} {ABC}")


def test_random_trees_agree_with_storm(read, tmp_path):
    pytest.importorskip("stormpy.dft")
    compared = 0
    for seed in range(30):
        with warnings.catch_warnings(record=True) as ambiguities:
            warnings.simplefilter("always", mr.ModelWarning)
            model = read(random_galileo(np.random.default_rng(seed)))
        # Storm gives no answer for a tree that cannot fail.
        if not ambiguities and (ours := mr.solve(model).unreliability(1)) > 0:
            assert ours == pytest.approx(storm_unreliability(tmp_path / "tree.dft", 1), abs=1e-8)
            compared += 1
    assert compared >= 10


@pytest.mark.filterwarnings("ignore::markovrel.ModelWarning")
def test_a_damaged_file_is_read_or_refused(read):
    rng, messages = np.random.default_rng(0), []
    for _ in range(150):
        try:
            read(mutated(rng, random_galileo(rng)))
        except mr.ModelError as error:
            messages.append(str(error))
    assert len(messages) > 50
    assert all("line " in message or "toplevel" in message for message in messages)
