"""Sweeps written as TOML."""

import tomllib
from pathlib import Path
from typing import Any

from jaxpr.errors import InputError
from jaxpr.files import read_text
from jaxpr.sweeps.spec import SweepSpec


def read_spec(path: str | Path, **overrides: Any) -> SweepSpec:
    """The sweep in a TOML file, whose keys are the fields of `SweepSpec`. `overrides` replace its values."""
    text = read_text(Path(path))
    try:
        options = tomllib.loads(text)
    except tomllib.TOMLDecodeError as error:
        hint = " Replace its curly quotes with straight ones." if any(mark in text for mark in "“”‘’") else ""
        hint = hint or ' Put ranges in quotes, as in m = "100:600:50", and write decimals with a point.'
        raise InputError(f"{path} is not valid TOML: {error}.{hint}") from error
    try:
        return SweepSpec.from_options(options | overrides)
    except InputError as error:
        raise InputError(f"{path}: {error}") from error
