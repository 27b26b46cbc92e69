import itertools
import math

import numpy as np
import pytest
from definitions.structures import chance_of, subsets
from fault_trees import mutated, random_open_psa

import markovrel as mr

TIME = "<system-mission-time/>"


@pytest.fixture
def read(tmp_path):
    def read(*lines, **options):
        text = "\n".join(lines)
        (path := tmp_path / "tree.xml").write_text(
            text if "<opsa-mef" in text else f"<opsa-mef>{text}</opsa-mef>"
        )
        return mr.load(path, **options)

    return read


def tag(name, *children):
    inside = "".join(x if isinstance(x, str) else f'<float value="{x}"/>' for x in children)
    return f"<{name}>{inside}</{name.split()[0]}>"


def gate(name, kind, *inputs):
    return tag(f'define-gate name="{name}"', tag(kind, *(f'<event name="{x}"/>' for x in inputs)))


def event(name, law):
    return tag(f'define-basic-event name="{name}"', law)


def close(value):
    return pytest.approx(value, rel=1e-10, abs=0)


@pytest.mark.parametrize("seed", range(24))
def test_random_trees_agree_with_enumeration(read, seed):
    coherent = {"connectives": ("and", "or", 'atleast min="2"')} if seed % 2 else {}
    text, chances, holds = random_open_psa(np.random.default_rng(seed), **coherent)
    model, cuts = read(text, down="g9"), {x for x in subsets(list(chances)) if holds(x)}
    assert mr.solve(model).unavailability(0) == close(chance_of(cuts.__contains__, chances))
    down = chance_of(cuts.__contains__, chances)
    for name, unit in mr.importance(model).items() if down else ():
        assert unit.raw == close(chance_of(lambda x, n=name: x | {n} in cuts, chances) / down)
    if coherent:
        minimal = {cut for cut in cuts if not any(other < cut for other in cuts)}
        assert set(mr.cut_sets(model)) == minimal
        assert mr.count_cut_sets(model) == len(minimal)


@pytest.mark.parametrize(
    ("law", "at_100"),
    [
        (tag("exponential", 1e-3, TIME), 1 - math.exp(-0.1)),
        (tag("exponential", 1e-20, 5), 5e-20),
        (tag("GLM", 0.2, 0.01, 0.03, TIME), 0.25 - 0.05 * math.exp(-4)),
        (tag("GLM", 0.2, 0.01, 0.03, 50), 0.25 - 0.05 * math.exp(-2)),
        (tag("Weibull", 200, 2, 0, TIME), 1 - math.exp(-0.25)),
        (tag("Weibull", 200, 2, 60, TIME), 1 - math.exp(-0.04)),
        (tag("periodic-test", 1e-3, 30, 20, TIME), 1 - math.exp(-0.02)),
        (tag("periodic-test", 1e-3, 30, 0, TIME), 1 - math.exp(-0.01)),
        (tag("periodic-test", 1e-3, 30, 20, 100), 1 - math.exp(-0.02)),
        (
            tag("periodic-test", 0.01, 0.02, 500, 60, TIME),
            1 - math.exp(-1) - (1 - math.exp(-0.6)) * 2 * (math.exp(-0.4) - math.exp(-0.8)),
        ),
        (tag("mul", 0.5, tag("exponential", 1e-3, TIME)), 0.5 - 0.5 * math.exp(-0.1)),
        (tag("div", tag("sub", 5, 1, tag("neg", -2)), 4, 5), 0.1),
        (tag("mul", tag("pow", -0.5, 2), tag("mean", 0.1, 0.3), tag("max", 1, 2)), 0.1),
        (tag("div", tag("atan", 1), "<pi/>"), 0.25),
        (
            tag("ite", tag("and", tag("lt", 1, 2), tag("not", '<bool value="true"/>')), 0.1, 0.2),
            0.2,
        ),
        (
            tag("switch", tag("case", tag("eq", 1, 2), 0.1), tag("case", tag("df", 1, 2), 0.2), 1),
            0.2,
        ),
        (tag("lognormal-deviate", 0.01, 3, 0.95), 0.01),
        (tag("lognormal-deviate", -3, 2), math.exp(-1)),
        (tag("add", tag("uniform-deviate", 0, 0.2), tag("normal-deviate", 0.2, 1)), 0.3),
        (tag("mul", tag("gamma-deviate", 2, 0.1), tag("beta-deviate", 1, 3)), 0.05),
        (tag("histogram", 0, tag("bin", 0.2, 3), tag("bin", 0.4, 1)), 0.15),
    ],
)
def test_the_laws_of_basic_events(read, law, at_100):
    model = read(gate("top", "or", "A"), event("A", law))
    for copy in (model, mr.from_dict(mr.to_dict(model))):
        assert mr.solve(copy).unavailability(100) == close(at_100)


def group(model, law, **factors):
    members = tag("members", *(f'<basic-event name="{x}"/>' for x in "ABC"))
    levels = [tag(f'factor level="{key[1]}"', value) for key, value in factors.items()]
    name = f'define-CCF-group name="G" model="{model}"'
    return tag(name, members, tag("distribution", law), tag("factors", *levels))


@pytest.mark.parametrize(
    "law", [0.1, tag("exponential", -math.log(0.9), TIME), tag("mul", 0.1, TIME)]
)
@pytest.mark.parametrize(
    ("model", "factors", "shares"),
    [
        ("beta-factor", {"k3": 0.2}, (0.8, 0, 0.2)),
        ("MGL", {"k2": 0.2, "k3": 0.1}, (0.8, 0.2 * 0.9 / 2, 0.02)),
        ("alpha-factor", {"k1": 0.7, "k2": 0.2, "k3": 0.1}, (0.7 / 1.4, 0.2 / 1.4, 0.3 / 1.4)),
        ("phi-factor", {"k1": 0.7, "k2": 0.2, "k3": 0.1}, (0.7, 0.2, 0.1)),
    ],
)
def test_common_cause_groups(read, law, model, factors, shares):
    causes = {
        "".join(x): 0.1 * shares[k - 1] for k in (1, 2, 3) for x in itertools.combinations("ABC", k)
    }
    two_fail = chance_of(lambda failed: len(set("".join(failed))) >= 2, causes)
    tree = read(gate("top", 'atleast min="2"', *"ABC"), group(model, law, **factors))
    assert mr.solve(tree).unavailability(1) == close(two_fail)


def test_private_names_are_found_from_within_and_by_their_path(read):
    def component(name, chance):
        inside = gate("out", "or", "pump-1"), event("pump-1", chance)
        return tag(f'define-component name="{name}" role="private"', *inside)

    top = gate("top", "and", "left.out", "plant.right.out")
    model = read(
        tag('define-fault-tree name="plant"', top, component("left", 0.1), component("right", 0.2))
    )
    assert mr.solve(model).unavailability() == close(0.02)
    assert mr.cut_sets(model) == [{"plant_left_pump_1", "plant_right_pump_1"}]


def test_parameters_house_events_and_numbers_can_be_set(read):
    lines = (
        gate("top", "or", "A", "both"),
        gate("both", "and", "B", "winter"),
        event("A", tag("exponential", '<parameter name="rate"/>', TIME)),
        event("B", 0.5),
        '<define-house-event name="winter"/>',
        tag('define-parameter name="rate"', tag("mul", 2, '<parameter name="t"/>')),
        tag('define-parameter name="t"', 0.5),
    )
    assert mr.solve(read(*lines)).availability(1) == close(math.exp(-1))
    model = read(*lines, parameters={"winter": 1, "q_B": 0.25, "t_2": 1})
    assert mr.solve(model).availability(1) == close(0.75 * math.exp(-2))
    with pytest.raises(mr.ModelError, match="unknown parameter 'summer'"):
        read(*lines, parameters={"summer": 1})


@pytest.mark.parametrize(
    ("second", "message"),
    [
        (gate("G", "or", "top"), "line [12]: gate '.*' is its own input"),
        (gate("G", "or", "Z"), "line 2: <event> 'Z' is not defined"),
        (gate("G", "or", "A") + gate("H", "or", "A"), "nothing uses the gates 'top', 'H'"),
        (gate("G", 'atleast min="3"', "A", "A"), "line 2: <atleast> has min = 3"),
        (gate("G", "pand", "A"), "line 2: <pand> is not a kind of gate"),
        (gate("A", "or", "A"), "line 3: <define-basic-event> 'A' is defined already, on line 2"),
        (event("G", 1.5), "line 2: unit 'G': probability must be between 0 and 1"),
        (event("G", "0.5"), "line 2: <define-basic-event> 'G' holds the text '0.5'"),
        (event("G", ""), "line 2: <define-basic-event> 'G' has no probability"),
        (event("G", '<extern-function name="f"/>'), "line 2: <extern-function> 'f' is not an"),
        (event("G", tag("periodic-test", *[0.1] * 10, TIME)), "line 2: .* the test takes time"),
        ('<define-event-tree name="leak"/>', "line 2: <define-event-tree> 'leak' is an event tree"),
        ('<define-substitution name="s"/>', "line 2: <define-substitution> 's' is a substitution"),
        ('<xi:include href="more.xml"/>', "line 2: <xi:include> is another file"),
        ("<define-gate>", "line 3: the XML is faulty"),
        ("<a>" * 200, "line 2: <a> is nested more than 90 deep"),
    ],
)
@pytest.mark.filterwarnings("ignore::markovrel.ModelWarning")
def test_a_mistake_has_its_name_and_line(read, second, message):
    with pytest.raises(mr.ModelError, match=message):
        read(gate("top", "or", "G", "A"), second, event("A", 0.1))


@pytest.mark.parametrize(
    "doctype", ['[<!ENTITY q "0.5">]', '[<!ENTITY q SYSTEM "half.txt">]', 'SYSTEM "half.txt"']
)
def test_no_entity_is_expanded(read, tmp_path, doctype):
    (tmp_path / "half.txt").write_text("0.5")
    tree = tag("opsa-mef", gate("top", "or", "A"), event("A", '<float value="0&q;"/>'))
    with pytest.raises(mr.ModelError, match="line 1: entities and DTD declarations are not read"):
        read(f"<!DOCTYPE opsa-mef {doctype}>", tree)


def test_mixed_units_are_warned_of(read):
    law = tag("exponential", '<parameter name="rate"/>', '<parameter name="age"/>')
    rate = tag('define-parameter name="rate" unit="hours-1"', 1e-3)
    age = tag('define-parameter name="age" unit="years"', 2)
    with pytest.warns(mr.ModelWarning, match="line 4: parameter 'age' is in years"):
        read(gate("top", "or", "A"), event("A", law), rate, age)


@pytest.mark.filterwarnings("ignore::markovrel.ModelWarning")
def test_a_damaged_file_is_read_or_refused(read):
    rng, messages = np.random.default_rng(0), []
    for _ in range(150):
        try:
            read(mutated(rng, random_open_psa(rng)[0]), down="g9")
        except mr.ModelError as error:
            messages.append(str(error))
    assert len(messages) > 50
    assert all("line " in message or "no gate" in message for message in messages)


def test_a_tree_with_too_many_states_has_its_studies_and_report(read, tmp_path):
    names = [f"e{i}" for i in range(18)]
    model = read(gate("top", "or", *names), *(event(name, 0.1) for name in names))
    slopes = mr.sensitivity(model, "unavailability", parameters=["q_e3"])
    assert slopes["q_e3"].derivative == pytest.approx(0.9**17, rel=1e-6)
    mr.report(model, tmp_path / "tree.html")
    assert f"{1 - 0.9**18:.7f}" in (tmp_path / "tree.html").read_text(encoding="utf-8")
