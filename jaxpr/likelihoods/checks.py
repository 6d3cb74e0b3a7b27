"""Checks of a likelihood's parameters, made when it is built from plain numbers."""

import math
from typing import Any

import jax
import numpy as np

from jaxpr.errors import InputError, unknown_name
from jaxpr.likelihoods.base import DATA_KINDS


def check_range(name: str, value: Any, below: float = math.inf, positive: bool = False) -> None:
    """Refuse a number, or an array of them, that is negative or not under `below`."""
    if isinstance(value, jax.core.Tracer):
        return
    values = np.asarray(value)
    if values.dtype.kind not in "iuf" or not np.all((values > 0 if positive else values >= 0) & (values < below)):
        limits = ("above 0" if positive else "at least 0") + (f" and under {below:g}" if below < math.inf else "")
        shown = repr(value) if values.ndim == 0 else "an array with other values"
        raise InputError(f"{name} must be a finite number, {limits}; got {shown}")


def check_kind(on: str | None) -> None:
    if on is not None and on not in DATA_KINDS:
        raise unknown_name("kind of data", on, DATA_KINDS)
