"""Checks of a solver's parameters, made when it is built from plain numbers."""

import math

from jaxpr.errors import InputError
from jaxpr.solvers.base import Solver


def check_count(solver: Solver, name: str) -> None:
    value = getattr(solver, name)
    if isinstance(value, int | float) and not (value >= 1 and value % 1 == 0):
        raise InputError(f"{name} of {solver.name} must be a whole number of at least 1, got {value}")


def check_positive(solver: Solver, name: str, most: float = math.inf) -> None:
    value = getattr(solver, name)
    if isinstance(value, int | float) and not 0 < value <= most:
        limit = f" and at most {most:g}" if most < math.inf else ""
        raise InputError(f"{name} of {solver.name} must be above 0{limit}, got {value}")


def check_not_negative(solver: Solver, name: str) -> None:
    value = getattr(solver, name)
    if isinstance(value, int | float) and not value >= 0:
        raise InputError(f"{name} of {solver.name} must be at least 0, got {value}")
