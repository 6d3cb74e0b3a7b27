"""What tells one program from another, within a process and between processes."""

import functools
import hashlib
import types
from collections.abc import Callable
from pathlib import Path
from typing import Any, NamedTuple, Self

import jax
import numpy as np
from jax.tree_util import PyTreeDef

DIGEST_BYTES = 32


class Signature(NamedTuple):
    function: Callable[..., Any]
    structure: PyTreeDef
    static: tuple[tuple[str, Any], ...]
    types: tuple[Any, ...]
    placements: tuple[Any, ...]  # Of the arrays that are not on the first device.
    settings: tuple[Any, ...]

    @classmethod
    def of(
        cls, function: Any, structure: PyTreeDef, leaves: list[Any], static: dict[str, Any], settings: tuple[Any, ...]
    ) -> Self:
        usual = {jax.local_devices()[0]}
        moved = [(i, leaf.sharding) for i, leaf in enumerate(leaves) if _devices(leaf) not in (None, usual)]
        kinds = tuple(map(jax.typeof, leaves))
        return cls(function, structure, tuple(sorted(static.items())), kinds, tuple(moved), settings)

    def lasting_text(self) -> str | None:
        """The same text in any process; or None if code from outside this library takes part, which may be edited."""
        try:
            return _text((self.function, self.structure, self.static, repr(self.types), self.placements, self.settings))
        except _Foreign:
            return None


def is_ours(tree: Any) -> bool:
    """Whether all the classes and functions in a pytree are this library's."""
    try:
        _text(jax.tree.structure(tree))
    except _Foreign:
        return False
    return True


def digest(content: bytes) -> bytes:
    return hashlib.blake2b(content, digest_size=DIGEST_BYTES).digest()


@functools.cache
def library_digest() -> str:
    """A checksum of this library's source, which tells two builds of one version apart."""
    sources = sorted(Path(__file__).parents[1].rglob("*.py"))
    return digest(b"".join(digest(path.read_bytes()) for path in sources)).hex()


class _Foreign(Exception):
    pass


def _devices(leaf: Any) -> Any:
    return leaf.devices() if isinstance(leaf, jax.Array) else None


def _text(value: Any) -> str:
    if value is None or isinstance(value, str | int | float | np.dtype | np.generic):
        return repr(value)
    if isinstance(value, tuple | list):
        return f"({','.join(map(_text, value))})"
    if isinstance(value, PyTreeDef):
        return _text((value.node_data(), value.children()))
    if isinstance(value, type | types.FunctionType) and "<" not in value.__qualname__:  # Not a closure.
        package = (value.__module__ or "").partition(".")[0]
        if package == "jaxpr" or (package == "builtins" and isinstance(value, type)):
            return f"{value.__module__}.{value.__qualname__}"
    raise _Foreign
