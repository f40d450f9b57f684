"""The names that plugins build on. Built-in components use these and `lossnet` alone."""

from lossnet.components.base import Component, components_in
from lossnet.components.controller import Controller
from lossnet.components.embedding import Embedding
from lossnet.components.evaluator import (
    Effort,
    Evaluator,
    Meter,
    Run,
    Sample,
    Simulation,
    Simulator,
)
from lossnet.components.loss.covering import covering
from lossnet.components.loss.model import Customer, Journey, LossModel
from lossnet.components.model import Decision, Form, Measured, Model, Tallies, Target
from lossnet.components.optimiser import Optimiser, Outcome, Problem, Scores
from lossnet.components.policies.policy import Policy
from lossnet.components.policies.traffic import Traffic
from lossnet.components.policies.values import ValueFormula, Values, ValueTable
from lossnet.components.region import Region
from lossnet.components.stepwise import Stepwise
from lossnet.components.surrogate import OfferedTraffic, Surrogate
from lossnet.components.topology import Topology
from lossnet.core.blas import one_blas_thread
from lossnet.core.compiling import bare_kernel, inlined, kernel
from lossnet.core.erlang import erlang_b
from lossnet.core.errors import echo, some_of, suggest
from lossnet.core.fields import (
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
from lossnet.core.markov.equations import stationary
from lossnet.core.statistics import Ratio, half_width, standard_error
from lossnet.execution.executors import Tick
from lossnet.hooks.specs import Register, hookimpl
from lossnet.network import horizon, runs
from lossnet.network.arrivals import MAP, MMPP, Arrivals, Poisson, Profile, Recorded, Renewal
from lossnet.network.demand import demand_mistakes
from lossnet.network.elements import TIMING
from lossnet.network.flows import Flow, along_paths
from lossnet.network.laws import (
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
from lossnet.network.layout import Layout, Stream
from lossnet.network.mixture import LawOrZero, Mixture
from lossnet.network.rota import Rota
from lossnet.network.timing import timing_mistakes
from lossnet.tasks.control.chain import Chain
from lossnet.tasks.control.convolution import threshold_losses
from lossnet.tasks.control.judge import Judge, Losses

__all__ = [
    "MAP",
    "MMPP",
    "TIMING",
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
    "LawOrZero",
    "Layout",
    "Lognormal",
    "LossModel",
    "Losses",
    "Measured",
    "Meter",
    "Mixture",
    "Model",
    "Number",
    "OfferedTraffic",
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
    "Rota",
    "Run",
    "Sample",
    "Scores",
    "Seed",
    "Servers",
    "Simulation",
    "Simulator",
    "Stepwise",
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
    "covering",
    "demand_mistakes",
    "echo",
    "erlang_b",
    "half_width",
    "hookimpl",
    "horizon",
    "inlined",
    "kernel",
    "one_blas_thread",
    "runs",
    "some_of",
    "standard_error",
    "stationary",
    "suggest",
    "threshold_losses",
    "timing_mistakes",
]
