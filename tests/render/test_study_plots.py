import numpy as np
import pytest
from numpy.testing import assert_allclose

import markovrel as mr
from markovrel.render.plots import new_axes, plot_bytes


@pytest.fixture
def unit():
    model = mr.Model(up=["ok"], down=["$out"], parameters={"lam_h": 0.01, "mu": 0.5, "idle": 1})
    model.add_transition("ok", "$out", rate="lam_h")
    model.add_transition("$out", "ok", rate="mu")
    return model


def test_a_family_of_curves(unit):
    rates = np.geomspace(1e-6, 1e-2, 5)
    found = mr.sweep(unit, "unavailability", over={"lam_h": rates, "mu": [1, 2]})
    ax = found.plot(ax=new_axes())
    assert (ax.get_xscale(), ax.get_yscale(), ax.get_ylabel()) == ("log", "log", "Unavailability")
    assert [line.get_label() for line in ax.lines] == ["μ = 1", "μ = 2"]
    assert_allclose(ax.lines[1].get_ydata(), rates / (rates + 2))
    assert "λ".encode() in plot_bytes(ax, "svg")
    turned = found.plot(x="mu", ax=new_axes(), log=False)
    assert (len(turned.lines), turned.get_yscale()) == (5, "linear")


def test_time_runs_across_and_a_mapping_has_a_curve_for_each_state(unit):
    ax = mr.sweep(unit, "probabilities", over={"mu": [1]}, t=[2, 0, np.inf]).plot(ax=new_axes())
    assert ax.get_xlabel() == "Time"
    assert [line.get_label() for line in ax.lines] == ["ok", r"\$out"]
    assert_allclose(ax.lines[0].get_xdata(), [0, 2])


def test_a_tornado_leaves_out_what_has_no_effect(unit):
    ax = mr.sensitivity(unit, "mtbf").plot(ax=new_axes())
    assert_allclose([bar.get_width() for bar in ax.patches], [-50 / 51, -1 / 51])
    assert ax.yaxis_inverted()


@pytest.mark.filterwarnings("ignore:mttf has so heavy a tail")
def test_a_histogram_holds_every_sample_and_a_band_the_percentiles(unit):
    over = {"lam_h": "lognormal(median=lam_h, error_factor=30)"}
    for measure in ("mttf", "mean_down_time"):  # the second differs only by rounding
        ax = mr.uncertainty(unit, measure, over=over, samples=64).plot(ax=new_axes())
        assert sum(bar.get_height() for bar in ax.patches) == 64
    found = mr.uncertainty(unit, "reliability", over=over, t=[0, 5, 9], samples=64)
    assert_allclose(found.plot(ax=new_axes()).lines[0].get_ydata(), found.percentile(50))


def test_what_cannot_be_drawn_is_refused(unit):
    found = mr.sweep(unit, "mttf", over={"lam_h": range(1, 30), "mu": range(20)})
    with pytest.raises(mr.ModelError, match="20 curves"):
        found.plot()
    with pytest.raises(mr.ModelError, match="did you mean 'mu'"):
        found.plot(x="muu")
    with pytest.raises(mr.ModelError, match="one time"):
        mr.sensitivity(unit, "reliability", t=[1, 2]).plot()
