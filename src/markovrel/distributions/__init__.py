"""Distributions of times. Each class takes the arguments of its spelling in files.

>>> Weibull(shape=2, scale=100)
weibull(shape=2, scale=100)
"""

from markovrel.distributions.base import Distribution
from markovrel.distributions.continuous import (
    Erlang,
    Exponential,
    Gamma,
    Lognormal,
    Normal,
    Rayleigh,
    Weibull,
)
from markovrel.distributions.fitting import fit_phase_type
from markovrel.distributions.likelihood import fit
from markovrel.distributions.phase import Hyperexponential, Hypoexponential, PhaseType
from markovrel.distributions.piecewise import Deterministic, Empirical, Uniform

__all__ = [
    "Deterministic",
    "Distribution",
    "Empirical",
    "Erlang",
    "Exponential",
    "Gamma",
    "Hyperexponential",
    "Hypoexponential",
    "Lognormal",
    "Normal",
    "PhaseType",
    "Rayleigh",
    "Uniform",
    "Weibull",
    "fit",
    "fit_phase_type",
]
