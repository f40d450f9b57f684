"""The names that plugins build on. Built-in components use these and `lossnet` alone."""

from lossnet import horizon
from lossnet.arrivals import (
    MAP,
    MMPP,
    Arrivals,
    Poisson,
    Profile,
    Recorded,
    Renewal,
    stationary,
)
from lossnet.compiling import bare_kernel, inlined, kernel
from lossnet.components import Component, components_in
from lossnet.controller import Controller, Policy
from lossnet.embedding import Embedding
from lossnet.errors import echo, some_of, suggest
from lossnet.evaluator import Effort, Evaluator, Meter, Run, Sample, Simulation, Simulator
from lossnet.executors import Tick
from lossnet.fields import (
    Amount,
    Bools,
    Count,
    Floats,
    Fraction,
    Ints,
    Number,
    Positive,
    Rate,
    Seed,
    Servers,
    Time,
)
from lossnet.flows import Flow, along_paths
from lossnet.hookspecs import Register, hookimpl
from lossnet.laws import (
    Coxian,
    Deterministic,
    Empirical,
    Exponential,
    Gamma,
    Law,
    Lognormal,
    PhaseType,
    Uniform,
    Weibull,
)
from lossnet.layout import Layout, Stream
from lossnet.loss_model import Customer, Journey, LossModel
from lossnet.model import Decision, Form, Measured, Model, Tallies, Target
from lossnet.policies.chain import Chain
from lossnet.policies.convolution import threshold_losses
from lossnet.policies.judge import Judge, Losses
from lossnet.policies.traffic import Traffic
from lossnet.policies.values import ValueFormula, Values, ValueTable
from lossnet.problem import Optimiser, Outcome, Problem, Scores
from lossnet.region import Region
from lossnet.statistics import Ratio, half_width, standard_error
from lossnet.surrogate import Surrogate
from lossnet.topologies import Topology

__all__ = [
    "MAP",
    "MMPP",
    "Amount",
    "Arrivals",
    "Bools",
    "Chain",
    "Component",
    "Controller",
    "Count",
    "Coxian",
    "Customer",
    "Decision",
    "Deterministic",
    "Effort",
    "Embedding",
    "Empirical",
    "Evaluator",
    "Exponential",
    "Floats",
    "Flow",
    "Form",
    "Fraction",
    "Gamma",
    "Ints",
    "Journey",
    "Judge",
    "Law",
    "Layout",
    "Lognormal",
    "LossModel",
    "Losses",
    "Measured",
    "Meter",
    "Model",
    "Number",
    "Optimiser",
    "Outcome",
    "PhaseType",
    "Poisson",
    "Policy",
    "Positive",
    "Problem",
    "Profile",
    "Rate",
    "Ratio",
    "Recorded",
    "Region",
    "Register",
    "Renewal",
    "Run",
    "Sample",
    "Scores",
    "Seed",
    "Servers",
    "Simulation",
    "Simulator",
    "Stream",
    "Surrogate",
    "Tallies",
    "Target",
    "Tick",
    "Time",
    "Topology",
    "Traffic",
    "Uniform",
    "ValueFormula",
    "ValueTable",
    "Values",
    "Weibull",
    "along_paths",
    "bare_kernel",
    "components_in",
    "echo",
    "half_width",
    "hookimpl",
    "horizon",
    "inlined",
    "kernel",
    "some_of",
    "standard_error",
    "stationary",
    "suggest",
    "threshold_losses",
]
