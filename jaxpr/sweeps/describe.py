"""Stable descriptions of solvers and models, to label rows and to notice when a definition has changed."""

import dataclasses
import functools
import hashlib
import types
from typing import Any

import numpy as np

_DEEPEST = 8


def describe(value: Any, depth: int = 0) -> str:
    """Text that is equal between runs for equal definitions. It holds no memory addresses."""

    def listed(values: Any) -> str:
        return ", ".join(describe(part, depth + 1) for part in values)

    if depth > _DEEPEST:
        return "..."
    if value is None or isinstance(value, str | bool):
        return repr(value)
    if isinstance(value, int | float):
        return repr(float(value)).removesuffix(".0")
    if isinstance(value, type | types.ModuleType):
        return value.__name__
    if dataclasses.is_dataclass(value):
        return f"{type(value).__name__}({changed_fields(value, depth)})"
    if isinstance(value, tuple | list):
        return f"[{listed(value)}]"
    if isinstance(value, dict):
        return f"[{listed(value.items())}]"
    if hasattr(value, "__array__") and not str(value.dtype).startswith("key"):
        array = np.asarray(value)
        return describe(array.item()) if array.ndim == 0 else f"array#{_digest(array.tobytes())}"
    if isinstance(value, functools.partial):
        return f"partial({listed([value.func, value.args, value.keywords])})"
    if isinstance(value, types.CodeType):
        return f"{listed(value.co_consts)} {value.co_names} {value.co_code.hex()}"
    if isinstance(value, types.FunctionType):
        captured = [cell.cell_contents for cell in value.__closure__ or ()]
        return f"{value.__name__}#{_digest(listed([value.__code__, value.__defaults__, captured]).encode())}"
    return describe(value.__wrapped__, depth + 1) if hasattr(value, "__wrapped__") else type(value).__name__


def changed_fields(value: Any, depth: int = 0) -> str:
    """The fields that differ from their defaults, as name=value. A new field with a default changes nothing."""
    pairs = ((field, describe(getattr(value, field.name), depth + 1)) for field in dataclasses.fields(value))
    return ", ".join(f"{field.name}={text}" for field, text in pairs if text != describe(field.default))


def _digest(data: bytes) -> str:
    return hashlib.blake2b(data, digest_size=4).hexdigest()
