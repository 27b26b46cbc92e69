import numpy as np
import pytest
import sympy
from scipy.linalg import expm
from symbolic_models import quietly, random_model, value_of
from sympy.core.function import AppliedUndef

import markovrel as mr
from markovrel.api.model import unwrap
from markovrel.symbolic.equations import forward_equations


def lines(model, **options):
    text = str(mr.equations(model, **options)).replace("\n      ", " ")
    return {line.strip() for line in text.splitlines()}


def test_kim_1_to_8():
    found = lines(mr.build("two-unit-maintenance"), general=True)
    assert found >= {
        "dP[0](t)/dt = -(2*lam + lam_c + 2*lam_h + lam_pm)*P[0](t) + nu*P[6](t) "
        "+ ∫ h_repair_human_error(x)*p[1](t, x) dx + ∫ h_repair_hardware(x)*p[2](t, x) dx",
        "∂p[1](t, x)/∂t + ∂p[1](t, x)/∂x = -(lam + lam_h + h_repair_human_error(x))*p[1](t, x)",
        "dP[3](t)/dt = lam_h*∫ p[1](t, x) dx + lam_h*∫ p[2](t, x) dx",
        "dP[5](t)/dt = lam_c*P[0](t)",
        "dP[6](t)/dt = -nu*P[6](t) + lam_pm*P[0](t)",
        "p[1](t, 0) = 2*lam_h*P[0](t)",
        "p[2](t, 0) = 2*lam*P[0](t)",
        "P[0](0) = 1",
        "A(t) = P[0](t) + ∫ p[1](t, x) dx + ∫ p[2](t, x) dx",
    }


def test_a_delay_and_derived_parameters():
    assert lines(mr.build("standby", active=1, spares=1, human_error="increasing")) >= {
        "dP[human_error (pending)](t)/dt = -lam_hA*P[human_error (pending)](t) "
        "+ lam_h0*P[0](t) + lam_h1*P[1](t)",
        "p[human_error](t, 0) = lam_hA*P[human_error (pending)](t)",
        "r0 = lam + lam_s",
    }


def test_a_clock_across_states_with_a_split_firing():
    model = mr.Model(up=[2, 1], down=[0], parameters={"lam": 0.1, "c": 0.9})
    crew = {"time": "weibull(2, 9)", "clock": "crew"}
    model.add_transition(2, 1, rate="2*lam")
    model.add_transition(1, 0, rate="lam")
    model.add_transition(1, 2, **crew)
    model.add_transition(0, 1, **crew, probability="c")
    model.add_transition(0, 0, **crew, probability="1 - c")
    assert lines(model) >= {
        "∂p[0](t, x)/∂t + ∂p[0](t, x)/∂x = -h_crew(x)*p[0](t, x) + lam*p[1](t, x)",
        "p[1](t, 0) = 2*lam*P[2](t) + c*∫ h_crew(x)*p[0](t, x) dx",
        "p[0](t, 0) = (1 - c)*∫ h_crew(x)*p[0](t, x) dx",
    }


def test_several_clocks_at_once_one_of_them_fixed():
    model = mr.Model(up=["ok"], down=["bad"], parameters={"T": 5})
    model.add_transition("ok", "bad", time="weibull(2, 9)", clock="life")
    for state in ("ok", "bad"):
        model.add_transition(state, "ok", time="deterministic(T)", clock="test")
    assert lines(model) >= {
        "∂p[ok](t, x1, x2)/∂t + ∂p[ok](t, x1, x2)/∂x1 + ∂p[ok](t, x1, x2)/∂x2 "
        "= -h_life(x1)*p[ok](t, x1, x2)",
        "∂p[bad](t, x2)/∂t + ∂p[bad](t, x2)/∂x2 = ∫ h_life(x1)*p[ok](t, x1, x2) dx1",
        "p[ok](t, 0, x2) = δ(x2)*p[bad](t, T)",
        "p[ok](t, x1, 0) = p[ok](t, x1, T)",
        "p[bad](t, 0) = 0",
        "p[ok](0, x1, x2) = δ(x1)*δ(x2)",
        "A(t) = ∫[0, T] ∫ p[ok](t, x1, x2) dx1 dx2",
    }


def test_rates_in_time_numbers_and_a_parameter_called_x():
    model = mr.Model(up=["ok"], down=["bad"], parameters={"x": 2, "wear": "0.25*x*t"})
    model.add_transition("ok", "bad", rate="wear")
    model.add_transition("ok", "ok", rate=3)
    model.add_transition("bad", "ok", time="rayleigh(x)")
    assert "dP[ok](t)/dt = -0.25*t*x*P[ok](t) + ∫ h_bad(x_)*p[bad](t, x_) dx_" in lines(model)


@pytest.mark.parametrize("seed", range(15))
def test_with_constant_hazards_the_ages_integrate_out_to_the_markov_chain(seed):
    model = random_model(seed, ["named"], clocks=3).with_parameters(named="exponential(0.7)")
    found = forward_equations(unwrap(model), general=True)
    names = [equation.chance.state for equation in found.differential]

    def number(term):
        hazards = dict.fromkeys(term.weight.atoms(AppliedUndef), sympy.Rational(7, 10))
        return value_of(term.weight.xreplace(hazards).xreplace(found.definitions), model)

    generator = np.zeros((len(names), len(names)))
    for equation in (*found.differential, *found.boundary):
        for term in equation.terms:
            source, target = (names.index(x.chance.state) for x in (term, equation))
            generator[source, target] += number(term)
    start = [sum(map(number, equation.terms)) for equation in found.initial]
    expected = quietly(mr.solve, model).probabilities(0.9)
    assert dict(zip(names, start @ expm(0.9 * generator), strict=True)) == pytest.approx(expected)
