import numpy as np
import pytest
from render.drawable import unit

import markovrel as mr
from markovrel.render.plots import new_axes, plot_bytes, save_plot


def plot(model, *arguments, **options):
    return mr.solve(model).plot(*arguments, ax=new_axes(), **options)


def test_the_default_is_reliability_and_availability():
    ax = plot(unit(0.01, 0.5))
    reliability, availability = ax.lines
    t = reliability.get_xdata()
    assert reliability.get_ydata() == pytest.approx(np.exp(-0.01 * t))
    assert availability.get_ydata() == pytest.approx((0.5 + 0.01 * np.exp(-0.51 * t)) / 0.51)
    assert (ax.get_xlabel(), ax.get_ylabel(), ax.get_yscale()) == ("Time", "Probability", "linear")
    assert [x.get_text() for x in ax.get_legend().texts] == ["Reliability", "Availability"]
    assert reliability.get_linestyle() != availability.get_linestyle()


def test_tiny_probabilities_get_a_log_scale():
    ax = plot(unit(1e-12), t=100)
    assert ax.get_yscale() == "log"
    assert ax.lines[0].get_label() == "Unreliability"
    assert ax.lines[0].get_ydata()[-1] == pytest.approx(1e-10, rel=1e-9, abs=0)
    assert plot(unit(1e-12), "unreliability", 100, log=False).get_yscale() == "linear"


@pytest.mark.parametrize(
    ("lam", "t", "scale"),
    [(2e-4, [0, 1, 100], "linear"), (2e-4, [0, 0.01, 100], "log"), (1e-9, [0, 1, 100], "log")],
)
def test_a_small_probability_gets_a_log_scale_only_if_it_needs_one(lam, t, scale):
    assert plot(unit(lam, 0.5), "unavailability", t).get_yscale() == scale


def test_curves_are_added_to_the_callers_axes():
    ax = plot(unit(), "reliability", [2, 0, 1, np.inf])
    assert (ax.get_ylabel(), list(ax.lines[0].get_xdata())) == ("Reliability", [0, 1, 2])
    assert mr.solve(unit(0.02)).plot("reliability", 2, ax=ax) is ax
    assert len({line.get_color() for line in ax.lines}) == 2


def test_without_axes_pyplot_gets_the_figure():
    from matplotlib import pyplot

    ax = mr.solve(unit()).plot("hazard")
    assert ax.figure is pyplot.gcf()
    pyplot.close(ax.figure)


def test_a_simulation_shows_its_interval():
    solution = mr.solve(unit(), "simulation", runs=200, seed=1)
    assert solution.plot("reliability", 100, ax=new_axes()).collections
    assert not plot(unit(), "reliability", 100).collections


def test_names_are_not_read_as_mathematics():
    model = mr.Model(up=["$^$"], down=["_b"])
    model.add_transition("$^$", "_b", rate=1)
    picture = plot_bytes(plot(model, "probabilities"), "svg").decode()
    assert "P($^$)" in picture
    assert "P(_b)" in picture


@pytest.mark.parametrize(
    ("arguments", "message"),
    [(["mttf"], "does not change"), (["hazzard"], "did you mean"), ([None, 0], "above 0")],
)
def test_mistakes_are_named(arguments, message):
    with pytest.raises(mr.ModelError, match=message):
        plot(unit(), *arguments)


def test_the_files_name_gives_the_format(tmp_path):
    ax = plot(unit())
    save_plot(ax, tmp_path / "a.pdf")
    assert (tmp_path / "a.pdf").read_bytes().startswith(b"%PDF")
    with pytest.raises(mr.ModelError, match=r"\.svg, \.png or \.pdf"):
        save_plot(ax, tmp_path / "a.txt")


def proof_tested(**keys):
    model = mr.Model(up=["ok"], down=["hidden", "repair"])
    model.add_transition("ok", "hidden", rate=1e-7)
    model.add_transition("hidden", "repair", **keys)
    model.add_transition("repair", "ok", rate=0.125)
    for state in ("ok", "repair"):
        model.add_transition(state, state, **keys)
    return model


@pytest.mark.parametrize("keys", [{"every": 8760}, {"time": "deterministic(8760)", "clock": "T"}])
def test_a_sawtooth_shows_four_periods_with_equal_troughs(keys):
    t, value = plot(proof_tested(**keys), "unavailability").lines[0].get_data()
    assert t[-1] == 4 * 8760
    troughs = [value[(t > k * 8760) & (t < (k + 1) * 8760)].min() for k in (1, 2, 3)]
    assert troughs == pytest.approx([troughs[0]] * 3, rel=1e-3)
    assert troughs[0] < 1e-5  # a few repair times after a test, from a peak of 8.8e-4


def test_a_jump_is_a_vertical_line():
    model = mr.Model(up=["ok"], down=["hidden"])
    model.add_transition("ok", "hidden", rate=1e-3)
    model.add_transition("hidden", "ok", at=[130])
    t, value = plot(model, "unavailability", t=np.linspace(0, 200, 11)).lines[0].get_data()
    assert value[t == 130] == pytest.approx([-np.expm1(-0.13), 0])


def test_thousands_of_periods_make_a_band_and_no_alias():
    t, value = plot(proof_tested(every=8760), "unavailability", t=8760e3).lines[0].get_data()
    assert len(t) < 5_000
    for part in np.array_split(value, 20):
        assert np.nanmin(part) < np.nanmax(part) / 20


def test_a_phased_mission_is_shown_whole(tmp_path):
    (path := tmp_path / "phased.toml").write_text(
        'up = ["2", "1"]\ndown = ["0"]\n'
        'transitions = [{from = "2", to = "1", rate = 0.01}, {from = "1", to = "0", rate = 0}]\n'
        'phases = [{name = "a", duration = 3}, {name = "b", duration = 4, down = ["1", "0"]}]\n'
    )
    t, value = plot(mr.load(path), "reliability").lines[0].get_data()
    assert t[-1] == 7
    assert value[t == 3] == pytest.approx([1, np.exp(-0.03)])
