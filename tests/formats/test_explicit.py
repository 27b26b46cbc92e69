import gzip

import numpy as np
import pytest

import markovrel as mr
from markovrel.api.model import unwrap
from markovrel.formats.explicit import importing

SUFFIXES = [".drn", ".tra"]
DRN = """@type: CTMC
@parameters

@reward_models

@nr_states
2
@nr_choices
2
@model
state 0 !1/4 "out of order"
\taction 0
\t\t1 : 1/4
// a comment
state 1 !0.5 init
\taction 0
\t\t0 : 0.5
"""
PRISM = {
    ".tra": "# Transitions (CTMC)\n3 3\n0 0 1\n1 0 1/4 fail\n2 1 0.5 fail\n",
    ".lab": '# Labels\n0="init" 1="deadlock" 2="failed"\n0: 1 2\n2: 0\n',
    ".sta": "# States\n(n,ok)\n0:(0,false)\n1:(1,true)\n2:(2,true)\n",
    ".srew": '# Reward structure "cost"\n# State rewards\n3 1\n1 10\n',
    ".trew": '# Reward structure "cost"\n# Transition rewards\n3 1\n2 1 -3\n',
}


def write(folder, files):
    for suffix, text in files.items():
        (folder / f"m{suffix}").write_text(text)
    return folder / "m.tra"


@pytest.fixture
def staged(samples):
    """A model with stages, a delay, a planned state, rewards, and two initial stages."""
    document = mr.to_dict(mr.load(samples / "format-1-drawn.toml"))
    document["initial"] = "running"
    document["transitions"][2] = {
        "from": "running",
        "to": "overhaul",
        "time": "hyperexponential([0.3, 0.7], [0.05, 0.001])",
    }
    document["transitions"].append(
        {"from": "running", "to": "running", "rate": 0.1, "label": "trip"}
    )
    return mr.from_dict(document)


def measures(model):
    solution = mr.solve(model)
    curves = [
        solution.unavailability(20),
        solution.unreliability(20),
        solution.reward("profit", 20),
    ]
    return [solution.mttf(), solution.availability(), solution.reward_rate("profit"), *curves]


@pytest.mark.parametrize("suffix", SUFFIXES)
def test_export_and_import_keep_every_answer(staged, tmp_path, suffix):
    staged.add_reward("idle", states={"overhaul": 1})
    mr.save(staged, tmp_path / f"m{suffix}")
    again = mr.load(tmp_path / f"m{suffix}")
    assert measures(again) == pytest.approx(measures(staged), rel=1e-11, abs=0)
    assert again.states["overhaul"] == "planned"
    assert again.states["tripped [stage 2]"] == "down"
    assert again.graph.graph["initial"] == "(start)"


@pytest.mark.parametrize("name", ["storm-pumps.drn", "storm-pumps-exact.drn"])
@pytest.mark.parametrize("down", ["failed", [2, 3], "2,3", "working == 0", "lost or working < 1"])
def test_files_that_storm_wrote(samples, name, down):
    solution = mr.solve(mr.load(samples / name, down=down))
    lam, mu = 1e-3, 1 / 8
    assert solution.mttf() == pytest.approx((3 * lam + mu) / (2 * lam**2), rel=1e-9)
    assert solution.reward_rate("output", 0) == pytest.approx(100)


def test_labels_fractions_and_a_start_that_is_not_state_0(load):
    for down in ("out of order", "not init"):
        assert mr.solve(load(DRN, ".drn", down=down)).mttf() == pytest.approx(2)


def test_prism_files(tmp_path):
    for down in ("failed", "not ok", "n == 0", "ok==false", '"failed" & !ok | n=7'):
        model = mr.load(write(tmp_path, PRISM), down=down)
        solution = mr.solve(model)
        assert solution.mttf() == pytest.approx(6)
        assert solution.reward("cost", 1e3) == pytest.approx(10 * 4 - 3)
    assert model.graph.nodes["2"]["label"] == "n=2, ok=true"
    assert model.graph.edges["2", "1", 0]["label"] == "fail"


def test_prisms_single_file_and_gzip(load, tmp_path):
    single = load("".join(PRISM.values()), ".pexp", down="failed")
    for suffix, text in PRISM.items():
        (tmp_path / f"m{suffix}.gz").write_bytes(gzip.compress(text.encode()))
    assert mr.load(tmp_path / "m.tra.gz", down="failed") == single
    assert mr.solve(single).reward("cost", 1e3) == pytest.approx(10 * 4 - 3)
    with pytest.raises(mr.ModelError, match="not a whole gzip file"):
        load(gzip.compress(DRN.encode())[:-20], ".drn.gz", down=0)


def test_each_of_two_parallel_transitions_earns_its_own_reward(tmp_path):
    def cost(*lines):
        files = {".tra": "2 2\n0 1 3 fail\n0 1 1 human\n", ".trew": "\n".join(lines)}
        return mr.solve(mr.load(write(tmp_path, files), down=1)).reward("reward", 100)

    assert cost("2 2", "0 1 100", "0 1 20") == pytest.approx((3 * 100 + 20) / 4)
    assert cost("2 1", "0 1 20 human") == pytest.approx(20 / 4)
    with (
        pytest.warns(mr.ModelWarning, match="does not say which of the actions"),
        pytest.raises(mr.ModelError, match="unknown reward"),
    ):
        cost("2 1", "0 1 20")


@pytest.mark.parametrize(("names", "amounts"), [(" c ", "[1, 5]"), ("c  ", "[5, 1]")])
def test_a_reward_without_a_name_in_drn(load, names, amounts):
    text = DRN.replace("models\n", f"models\n{names}").replace("!0.5", f"!0.5 {amounts}")
    solution = mr.solve(load(text, ".drn", down=0))
    assert [solution.reward_rate(name, 0) for name in ("reward", "c")] == [1, 5]


def test_storms_dialect(tmp_path):
    files = {
        ".tra": "ctmc\n0 1 0.5\n1 2 0.25\n2 2 1\n",
        ".lab": "#DECLARATION\ninit failed\n#END\n0 init\n2 failed\n",
        ".srew": "1 10\n",
    }
    solution = mr.solve(mr.load(write(tmp_path, files), down="failed"))
    assert [solution.mttf(), solution.reward("reward", 1e3)] == pytest.approx([6, 40])


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("CTMC", "MDP", "must be CTMC or DTMC, not 'MDP'"),
        ("CTMC", "DTMC", "the probabilities of state 0 sum to 0.25"),
        ("@parameters\n", "@parameters\np", "give values to the parameters 'p'"),
        ("!0.5", "!0.6", "state 1 has the exit rate 0.6, but its rates sum to 0.5"),
        ("0 : 0.5", "7 : 0.5", "line 17: there is no state 7"),
        ("0 : 0.5", "0 : -0.5", "line 17: a rate cannot be negative"),
        ("0 : 0.5", "0 : 1/0", "line 17: '1/0' is not a finite number"),
        ("0 : 0.5", "0 : 0,5", "line 17: expected .* found '0 : 0,5'"),
        ("states\n2", "states\n3", "ends after 2 of its 3 states"),
        ("state 1", "state 0", "expected state 1, found state 0"),
        ('order"', 'order" init', "the states 0, 1 are all labelled init"),
        (" init", "", "no state is labelled init"),
        ("out of order", "out of ordr", "down 'out of order'"),
    ],
)
def test_a_wrong_drn_file(load, old, new, message):
    with pytest.raises(mr.ModelError, match=message):
        load(DRN.replace(old, new), ".drn", down="out of order")


def test_the_down_label_is_asked_for_and_never_guessed(samples):
    with pytest.raises(mr.ModelError, match=r"--down.*'full', 'init', 'failed'"):
        mr.load(samples / "storm-pumps.drn")
    with pytest.raises(mr.ModelError, match="did you mean 'failed'"):
        mr.load(samples / "storm-pumps.drn", down="faild")


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({".tra": "3 4\n0 0 1\n"}, "promises 4 transitions, but has 1"),
        ({".tra": "3 3 4\n0 0 1 1\n"}, "not a CTMC"),
        ({".tra": "# Transitions (MDP)\n3 0\n"}, "of type MDP"),
        ({".lab": '0="init"\n0: 5\n'}, "m.lab: line 2: the label '5' is not declared"),
        ({".srew": "3 2\n1 10\n"}, "m.srew: it promises 2 rewards"),
    ],
)
def test_wrong_prism_files(tmp_path, change, message):
    with pytest.raises(mr.ModelError, match=message):
        mr.load(write(tmp_path, PRISM | change), down="0")


@pytest.mark.parametrize("suffix", SUFFIXES)
def test_what_a_chain_cannot_hold_is_refused_by_name(pumps, samples, tmp_path, suffix):
    path = tmp_path / f"m{suffix}"
    with pytest.raises(mr.ModelError, match="start in states of different kinds"):
        mr.save(mr.load(samples / "format-1-drawn.toml"), path)
    pumps.add_transition("none", "both", time="weibull(2, 10)", clock="swap")
    with pytest.raises(mr.ModelError, match=r"clock 'swap' has the time weibull.*--fit"):
        mr.save(pumps, path)
    pumps.add_transition("both", "none", rate="1e-9*t")
    with pytest.raises(mr.ModelError, match="'both' -> 'none' uses the time t"):
        mr.save(pumps, path, fit=4)
    assert not list(tmp_path.iterdir())


def test_a_fitted_time_keeps_its_mean(tmp_path):
    model = mr.Model(up=["ok"], down=["failed"])
    model.add_transition("ok", "failed", rate=0.01)
    model.add_transition("failed", "ok", time="lognormal(mean=8, sd=4)")
    mr.save(model, tmp_path / "m.drn", fit=5)
    assert mr.solve(mr.load(tmp_path / "m.drn")).unavailability() == pytest.approx(8 / 108)


def test_an_old_reward_file_is_not_left_to_be_misread(pumps, tmp_path):
    write(tmp_path, {".srew": "3 1\n0 1\n"})
    with pytest.raises(mr.ModelError, match=r"'m\.srew' would be read as a reward"):
        mr.save(pumps, tmp_path / "m.tra")


def test_another_models_reward_file_is_not_overwritten(staged, tmp_path):
    mr.save(staged, tmp_path / "one.tra")
    mr.save(staged, tmp_path / "one.tra")
    (tmp_path / "m1.srew").write_text("the first reward of m.tra")
    with pytest.raises(mr.ModelError, match=r"m1\.srew"):
        mr.save(staged, tmp_path / "m1.tra")


def test_a_large_chain_stays_in_arrays_and_is_the_same_model(load, tmp_path, monkeypatch):
    rng = np.random.default_rng(0)
    edges = [(i, (i + k) % 200) for i in range(200) for k in range(1, 3 if i else 9)]
    text = f"200 {len(edges)}\n" + "".join(f"{i} {j} {rng.random()}\n" for i, j in edges)
    small = load(text, ".tra", down=199)
    monkeypatch.setattr(importing, "_LARGEST_GRAPH", 10)
    large = load(text, ".tra", down=199)
    assert len(unwrap(large).state_space.groups) == 2 + 6
    mr.save(large, tmp_path / "m.toml")
    for model in (large, mr.load(tmp_path / "m.toml")):
        assert mr.solve(model).mttf() == pytest.approx(mr.solve(small).mttf(), rel=1e-12)


class TestStorm:
    @pytest.fixture(autouse=True)
    def storm(self):
        self.stormpy = pytest.importorskip("stormpy", reason="Storm is the 'bench' extra")

    def check(self, chain, *formulas):
        properties = self.stormpy.parse_properties(";".join(formulas))
        (start,) = chain.initial_states
        return [float(self.stormpy.model_checking(chain, x)[start]) for x in properties]

    def test_storm_gives_our_answers_from_our_drn(self, staged, tmp_path):
        mr.save(staged, tmp_path / "m.drn")
        chain = self.stormpy.build_model_from_drn(str(tmp_path / "m.drn"))
        long_run = ['T=? [F "down"]', 'LRA=? ["up"]', 'R{"profit"}=? [LRA]']
        timed = ['P=? [F[20,20] !"up"]', 'P=? [F<=20 "down"]', 'R{"profit"}=? [C<=20]']
        assert self.check(chain, *long_run, *timed) == pytest.approx(measures(staged), rel=1e-5)

    def test_storm_takes_an_absorbing_state(self, samples, tmp_path):
        model = mr.load(samples / "storm-pumps.drn", down="lost")
        mr.save(model, tmp_path / "m.drn")
        chain = self.stormpy.build_model_from_drn(str(tmp_path / "m.drn"))
        expected = mr.solve(model).unreliability(1e3)
        assert self.check(chain, 'P=? [F<=1000 "down"]') == pytest.approx([expected], rel=1e-5)

    def test_storm_gives_our_answers_from_our_tra(self, staged, tmp_path):
        mr.save(staged, tmp_path / "m.tra")
        # Storm's dialect differs from PRISM's in its headers, and names the labels on each line.
        moves, (declared, *lines) = (
            (tmp_path / f"m{x}").read_text().splitlines() for x in (".tra", ".lab")
        )
        names = dict(pair.replace('"', "").split("=") for pair in declared.split())
        labels = [" ".join([x.split(":")[0], *(names[k] for k in x.split()[1:])]) for x in lines]
        lab = ["#DECLARATION", " ".join(names.values()), "#END", *labels, ""]
        write(tmp_path, {".tra": "\n".join(["ctmc", *moves[1:], ""]), ".lab": "\n".join(lab)})
        chain = self.stormpy.build_model_from_explicit(tmp_path / "m.tra", tmp_path / "m.lab")
        answers = self.check(chain, 'T=? [F "down"]', 'LRA=? ["up"]')
        assert answers == pytest.approx(measures(staged)[:2], rel=1e-5)
        assert measures(mr.load(tmp_path / "m.tra")) == pytest.approx(measures(staged), rel=1e-11)

    def test_we_give_storms_answers_from_its_drn(self, samples, tmp_path):
        stormpy = self.stormpy
        program = stormpy.parse_prism_program(
            samples / "storm-pumps.prism", prism_compatibility=True
        )
        chain = stormpy.build_model(program, options=stormpy.BuilderOptions(build_full=True))
        stormpy.io.export_to_drn(chain, tmp_path / "m.drn")
        solution = mr.solve(mr.load(tmp_path / "m.drn", down="failed"))
        ours = [solution.mttf(), solution.unreliability(500), solution.reward("cost", 500)]
        theirs = self.check(
            chain, 'T=? [F "failed"]', 'P=? [F<=500 "failed"]', 'R{"cost"}=? [C<=500]'
        )
        assert ours == pytest.approx(theirs, rel=1e-5)
