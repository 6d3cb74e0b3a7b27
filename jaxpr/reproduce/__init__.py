"""Experiments: declarations of a paper's settings, figure and claims, and the means to run them."""

from jaxpr.reproduce import claims
from jaxpr.reproduce.claims import Claim
from jaxpr.reproduce.experiment import Experiment, experiments, register_experiment, select
from jaxpr.reproduce.records import load_verdicts
from jaxpr.reproduce.running import Report, redraw, run_experiment

__all__ = [
    "Claim",
    "Experiment",
    "Report",
    "claims",
    "experiments",
    "load_verdicts",
    "redraw",
    "register_experiment",
    "run_experiment",
    "select",
]
