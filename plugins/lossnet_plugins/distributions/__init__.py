"""The built-in laws and arrivals. Their classes are public names, and so live in the host."""

from lossnet.plugin import (
    MAP,
    MMPP,
    Coxian,
    Deterministic,
    Empirical,
    Exponential,
    Gamma,
    Lognormal,
    Mixture,
    PhaseType,
    Poisson,
    Profile,
    Recorded,
    Renewal,
    Uniform,
    Weibull,
)

LAWS = (
    Exponential, Deterministic, Coxian, Lognormal, Gamma,
    Weibull, Uniform, Empirical, PhaseType, Mixture,
)  # fmt: skip
ARRIVALS = (Poisson, Renewal, MMPP, MAP, Profile, Recorded)
