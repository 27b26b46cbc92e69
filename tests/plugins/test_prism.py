import re

import numpy as np
import pytest

import markovrel as mr

PUMPS = """
ctmc // two pumps and one crew
const int n;
const double lam = 1/1000;
const double mu = 2*half;
const double half = 1/16;
formula lost = n - working;
module pumps
  working : [0..n] init n;
  [] working > 0 -> working*lam : (working'=working-1);
  [repair] lost > 0 -> 1/2 : (working'=working+1);
endmodule
module crew
  [repair] true -> 2*mu : true;
endmodule
label "failed" = working = 0;
rewards "output" true : 50*working; endrewards
rewards "repairs" [repair] true : 1; endrewards
rewards "urgent" [repair] working = 0 : lost; [] working = 1 : 3; endrewards
"""
LAM, MU = 1e-3, 1 / 8
WEIGHTS = np.array([1, 2 * LAM / MU, 2 * LAM**2 / MU**2])
BOTH, ONE, NONE = WEIGHTS / WEIGHTS.sum()


@pytest.fixture
def load(tmp_path):
    def load(text, **options):
        (tmp_path / "m.prism").write_text(text, "utf-8")
        return mr.load(tmp_path / "m.prism", **options)

    return load


@pytest.mark.parametrize("down", ['"failed"', "failed", "lost=n", '!(working>0) & !"init"'])
def test_synchronised_rates_multiply(load, down):
    solution = mr.solve(load(PUMPS, down=down, parameters={"n": 2}))
    assert solution.mttf() == pytest.approx((3 * LAM + MU) / (2 * LAM**2), rel=1e-12)
    assert solution.unavailability() == pytest.approx(NONE, rel=1e-12)


def test_state_and_action_rewards(load):
    solution = mr.solve(load(PUMPS, down="failed", parameters={"n": 2}))
    rates = [solution.reward_rate(name) for name in ("output", "repairs", "urgent")]
    expected = [100 * BOTH + 50 * ONE, MU * (ONE + NONE), 2 * MU * NONE + 3 * LAM * ONE]
    assert rates == pytest.approx(expected, rel=1e-12)


def test_the_result_is_an_ordinary_model_whose_constants_can_be_swept(load, tmp_path):
    model = load(PUMPS, down="failed", parameters={"n": 2})
    assert mr.solve(model.with_parameters(n=1, lam=0.5)).mttf() == pytest.approx(2)
    mr.save(model, tmp_path / "m.toml")
    assert mr.load(tmp_path / "m.toml") == model


def test_formulas_are_expanded_before_modules_are_renamed(load):
    text = """stochastic
    const double a = 1; const double b = 3; const t = 1; const bool fragile;
    global failures : int;
    formula alive = x;
    module first
      x : bool init true;
      [] alive & fragile -> a*t : (x'=false) & (failures'=failures+1);
    endmodule
    module second = first [x=y, a=b] endmodule"""
    model = load(text, down="failures=2*t", parameters={"fragile": "true", "t": 1})
    assert mr.solve(model).mttf() == pytest.approx(1 + 1 / 3 - 1 / 4)
    assert (len(model.states), model.parameters["t_"]) == (4, 1)


@pytest.mark.parametrize(
    ("expression", "value"),
    [
        ("7/2", 3.5),
        ("8/2/2 + 8-2-2", 6),
        ("-2^2", 4),
        ("2^3^2", 64),
        ("2 - -x + pow(2, -1)", 2.5),
        ("mod(-1, 3) + log(8, 2) + round(2.5) + floor(1.9) + ceil(.1)", 10),
        ("func(max, 1, 2, 3) + min(1e1, 20)", 13),
        ("x=0 ? 5 : 1/x", 5),
        ("x>0 ? 1 : x<0 ? 2 : 3", 3),
        ("(x=1 => x=2 => x=3) ? 1 : 2", 1),
        ("(!x=1 | x=0 & x=1) ? 1 : 2", 1),
        ("(x=1 <=> x>5) & (x<1 = true) ? 1 : 2", 1),
    ],
)
def test_operators(load, expression, value):
    text = f"ctmc module m x : [0..1]; [] x=0 -> {expression} : (x'=1); endmodule"
    assert 1 / mr.solve(load(text, down="x=1")).mttf() == pytest.approx(value)


def test_a_deadlock_may_be_the_down_state(load):
    text = "ctmc module m x : [0..3]; [] x<3 -> 2 : (x'=x+1); endmodule"
    assert mr.solve(load(text, down='"deadlock"')).mttf() == pytest.approx(1.5)


def test_init_endinit_must_come_to_one_state(load):
    text = "ctmc module m x : [0..3]; b : bool; [] x<3 -> (x'=x+1); endmodule init {} endinit"
    for condition in ("x=1 & !b", "x>0 & 2*x<3 & (b | x=0)"):
        assert mr.solve(load(text.format(condition), down="x=3")).mttf() == pytest.approx(2)
    with pytest.raises(mr.ModelError, match=r"column 67: 4 states may be initial.*--initial"):
        load(text.format("x<2"), down="x=3")
    assert mr.solve(load(text.format("x<2"), down="x=3", initial="x=0&b")).mttf() == 3
    with pytest.raises(mr.ModelError, match="no state satisfies"):
        load(text.format("x<2"), down="x=3", initial="x=2&b")


MISTAKES = [
    ("ctmc", "mdp", "line 2, column 1: the model is an MDP"),
    ("ctmc", "pta", "type PTA; only a ctmc or a dtmc"),
    ("ctmc", "", "no model type"),
    ("label", "system pumps || crew endsystem label", r"line 16, column 1: system \.\.\. "),
    ("1/1000;", "1/1000", "line 5, column 1: expected an operator or ';', found 'const'"),
    ("1/1000", "1/#", "line 4, column 22: unexpected character '#'"),
    ("1/1000", "1/0", "line 4, column 1: lam: .*finite"),
    ("1/1000", "1/working", "line 4, column 20: a constant value is needed"),
    ("1/16", "mu", "circular"),
    ("working*lam", "working*lamb", "line 10, column 29: unknown name 'lamb'; the nearest"),
    ("working*lam", "working-3", "line 10, column 3: rate .* cannot be negative"),
    ("working*lam", "sqrt(lam)", "unknown function 'sqrt'"),
    ("working > 0", "working", "line 10, column 6: expected a condition, found a number"),
    (
        "> 0 -> working*",
        ">= 0 -> ",
        r"line 10, column 29: the update must keep working within \[0..n\]",
    ),
    ("lost > 0", "true", "line 11, column 27: the update must keep working"),
    ("init n", "init n+1", "line 9, column 3: working must start within"),
    ("n - working", "n - lost", "line 7, column 20: the formula 'lost' is defined by itself"),
    ("mu : true", "mu : (working'=0)", "line 14, column 28: 'working' belongs to another module"),
    ("half =", "working =", "line 9, column 3: 'working' is declared twice"),
    ("[repair] true : 1", "[mend] true : 1", "line 18, column 19: no command has the action"),
    ("label", "module c = pumps [n=k] endmodule label", "'working' must be renamed"),
    ('"failed"', '"faild"', "down 'failed': column 1: unknown name"),
    ("const int n;", "const int n; const k; const j = k;", "no value is given for k"),
]


@pytest.mark.parametrize(("old", "new", "message"), MISTAKES, ids=[x[2] for x in MISTAKES])
def test_a_mistake_gets_its_line_and_column(load, old, new, message):
    with pytest.raises(mr.ModelError, match=message):
        load(PUMPS.replace(old, new, 1), down="failed", parameters={"n": 2})


def test_constants_and_down_states_are_asked_for(load):
    with pytest.raises(mr.ModelError, match="line 3, column 1: no value is given for n; write"):
        load(PUMPS, down="failed")
    with pytest.raises(mr.ModelError, match="n is an int"):
        load(PUMPS, down="failed", parameters={"n": 2.5})
    with pytest.raises(mr.ModelError, match=r"--down.*labels are: 'failed'"):
        load(PUMPS, parameters={"n": 2})


def test_formulas_that_double_at_each_level_are_refused(load):
    formulas = "".join(f"formula f{i + 1} = f{i} + f{i};" for i in range(60))
    with pytest.raises(mr.ModelError, match="expands to more than"):
        load(f"ctmc formula f0 = 1; {formulas}")
    with pytest.raises(mr.ModelError, match="nested too deeply"):
        load(f"ctmc formula f = {'-' * 5000}1;")


def test_damaged_programs_give_a_model_or_a_model_error(load):
    rng, outcomes = np.random.default_rng(0), set()
    pieces = [*re.findall(r'\w+|"\w+"|\S', PUMPS), "?", "=>", "!", "bool", "1e308", "t", "endinit"]
    for _ in range(200):
        tokens = re.findall(r"\w+|\W", PUMPS)
        start = rng.integers(len(tokens))
        tokens[start : start + rng.integers(3)] = [rng.choice(pieces)]
        try:
            load("".join(tokens), down="failed", parameters={"n": 2})
            outcomes.add("model")
        except mr.ModelError:
            outcomes.add("error")
    assert outcomes == {"model", "error"}


DICE = """dtmc
const double p = 0.25;
module m
  x : [0..2];
  [toss] x=0 -> p : (x'=1) + 1-p : true;
  [] x<2 -> (x'=2);
endmodule
rewards [toss] true : 1; endrewards
rewards x=0 : 1; [] x=1 : x + 9; endrewards
"""


def test_the_overlapping_commands_of_a_dtmc_share_a_step_equally(load):
    stay, pass_through = 3 / 8, 1 / 8
    solution = mr.solve(load(DICE, down="x=2"))
    assert solution.unreliability([0.5, 1, 2]) == pytest.approx([0, 0.5, 0.5 + stay / 2 + 1 / 8])
    assert solution.mttf() == pytest.approx((1 + pass_through) / (1 - stay))
    assert solution.reward("reward1", 2) == pytest.approx((1 + stay) / 2)
    assert solution.reward("reward2", 2) == pytest.approx(1 + stay + 10 * pass_through)
    daily = mr.solve(load(DICE, down="x=2", step=24))
    assert daily.mttf() == pytest.approx(24 * solution.mttf())
    assert daily.reward("reward2", 48) == pytest.approx(solution.reward("reward2", 2))


def test_the_probabilities_of_a_command_must_sum_to_one(load):
    with pytest.raises(mr.ModelError, match="line 5, column 3: the probabilities must sum to 1"):
        load(DICE.replace("1-p", "p"), down="x=2")
    model = load(DICE.replace("1-p", "0.75 + 0*x"), down="x=2")
    with pytest.raises(mr.ModelError, match="the probabilities must sum to 1"):
        mr.solve(model.with_parameters(p=0.1))


def test_a_conditional_rate_has_a_formula(load):
    text = PUMPS.replace("working*lam", "(lost=0 ? 2*lam : 1/lost*lam)")
    formula = mr.closed_form(load(text, down="failed", parameters={"n": 2}), "mttf")
    values = {"lam": LAM, "mu": MU, "half": MU / 2, "n": 2}
    assert float(formula.subs(values)) == pytest.approx((3 * LAM + MU) / (2 * LAM**2))


def random_program(rng, kind):
    """Three modules with overlapping guards, shared actions, and a renamed copy."""

    def pick(*choices):
        return choices[rng.integers(len(choices))]

    def condition():
        first, second = (
            pick(f"{pick('x', 'y', 'z')}{pick('<', '<=', '=', '!=', '>', '>=')}{pick(0, 1, 'N')}",
                 "b", "!b", "f", "true")
            for _ in range(2)
        )  # fmt: skip
        return pick("{}", "{} & {}", "{} | {}", "!({} & {})", "({} => {})").format(first, second)

    def command(own):
        def update():
            new = pick(f"min({own}+1, N)", f"mod({own}+y+1, N+1)", "0", f"({condition()}) ? 1 : N")
            return f"({own}'={new})" + f" & (b'=({condition()}))" * (own == "y")

        weights = pick(["1"], ["p", "1-p"], ["1/(x+2)", "(x+1)/(x+2)"], ["x/N", "1-x/N"])
        factor = pick("", "3*", "(y+1)*") if kind == "ctmc" else ""
        branches = " + ".join(f"{factor}({weight}) : {update()}" for weight in weights)
        return f"[{pick('', '', 'a', 'c')}] {condition()} -> {branches};"

    def commands(own):
        return "\n".join(command(own) for _ in range(3))

    return f"""{kind}
    const int N = 2; const double p = 0.3; formula f = x + y > N;
    module first x : [0..N]; {commands("x")} [a] false -> true; endmodule
    module second y : [0..N] init 1; b : bool; {commands("y")} [c] false -> true; endmodule
    module third = first [x=z, z=x, a={pick("a", "c", "d")}] endmodule
    label "down" = x=N & ({condition()});
    rewards "r" {condition()} : x+1; [a] true : 2; [c] {condition()} : y; [] {condition()} : 1;
    endrewards"""


@pytest.mark.parametrize("kind", ["ctmc", "dtmc"])
@pytest.mark.parametrize("seed", range(5))
def test_random_programs_agree_with_storm(load, tmp_path, kind, seed):
    stormpy = pytest.importorskip("stormpy", reason="Storm is the 'bench' extra")
    model = load(random_program(np.random.default_rng(seed), kind))
    program = stormpy.parse_prism_program(tmp_path / "m.prism", prism_compatibility=True)
    chain = stormpy.build_model(program, options=stormpy.BuilderOptions(build_full=True))
    properties = stormpy.parse_properties('P=? [F<=3 "down"]; R{"r"}=? [C<=3]')
    theirs = [float(stormpy.model_checking(chain, x)[chain.initial_states[0]]) for x in properties]
    solution = mr.solve(model)
    assert len(model.states) == chain.nr_states
    ours = [solution.unreliability(3), solution.reward("r", 3)]
    # Storm pays no state reward in a deadlock, whereas PRISM does.
    count = 1 if list(chain.labeling.get_states("deadlock")) else 2
    assert ours[:count] == pytest.approx(theirs[:count], rel=1e-5, abs=1e-6)
