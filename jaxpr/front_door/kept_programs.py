"""Traced programs kept on disk for the command line. JAX's own cache saves compiling, but not tracing."""

import contextlib
import functools
import hashlib
import os
import pickle
from collections.abc import Callable, Iterator
from contextvars import ContextVar
from pathlib import Path
from typing import Any, NamedTuple

import jax

from jaxpr.files.atomic import atomic_write
from jaxpr.front_door.live_programs import call_bounded

_DIGEST_BYTES = 32


class _Shelf(NamedTuple):
    """The folder, and the programs taken from it so far, each as a jitted function of the arguments' leaves."""

    folder: Path
    loaded: dict[Any, Callable[..., Any]]


_shelf: ContextVar[_Shelf | None] = ContextVar("shelf", default=None)


@contextlib.contextmanager
def keeping_programs() -> Iterator[None]:
    """Keep programs beside JAX's compilation cache. Only for this library's code: no other is checked for changes."""
    settings = jax.config.values
    cache = settings["jax_enable_compilation_cache"] and settings["jax_compilation_cache_dir"]
    usable = cache and os.access(cache, os.W_OK) and jax.default_backend() == "cpu"
    token = _shelf.set(_Shelf(Path(cache) / "jaxpr-programs", {}) if usable else None)
    try:
        yield
    finally:
        _shelf.reset(token)


def call_kept(function: Callable[..., Any], *arguments: Any, **static: Any) -> Any:
    """Call a jitted function of pytrees, through its kept program if wanted, within the bound on live programs."""
    shelf = _shelf.get()
    if shelf is None:
        return call_bounded(function, *arguments, **static)
    leaves, structure = jax.tree.flatten(arguments)
    settings = tuple(sorted(static.items())), jax.config.values["jax_enable_x64"]
    signature = structure, settings, tuple(map(jax.typeof, leaves))
    if (function, signature) not in shelf.loaded:

        def of_leaves(*leaves: Any) -> Any:
            return function(*jax.tree.unflatten(structure, leaves), **static)

        name = _digest(repr((function.__module__, function.__qualname__, signature, _environment())).encode()).hex()
        shelf.loaded[function, signature] = _load(shelf.folder / name, of_leaves, leaves)
    return call_bounded(shelf.loaded[function, signature], *leaves)


@functools.cache
def library_digest() -> str:
    """A checksum of this library's source, which tells two builds of one version apart."""
    sources = sorted(Path(__file__).parents[1].rglob("*.py"))
    return _digest(b"".join(_digest(path.read_bytes()) for path in sources)).hex()


def _load(path: Path, function: Callable[..., Any], leaves: list[Any]) -> Callable[..., Any]:
    """`function` from the program at `path`, which is traced and written first if need be."""
    content = _read(path) or _export(path, function, leaves)
    if content is None:
        return jax.jit(function)
    program, outputs = pickle.loads(content)  # As trusted as the machine code in JAX's cache beside it.
    exported = jax.export.deserialize(program)

    def kept(*leaves: Any) -> Any:
        return jax.tree.unflatten(outputs, exported.call(*leaves))

    return jax.jit(kept)


def _export(path: Path, function: Callable[..., Any], leaves: list[Any]) -> bytes | None:
    """The program and the structure of its result, which `jax.export` cannot store. None if they have no such form."""
    structures = []

    def flat(*leaves: Any) -> list[Any]:
        outputs, structure = jax.tree.flatten(function(*leaves))
        structures.append(structure)
        return outputs

    exported = jax.export.export(jax.jit(flat))(*leaves)
    try:
        content = pickle.dumps((exported.serialize(), structures[0]))
    except (pickle.PicklingError, AttributeError, KeyError):  # A local class or function, or a kind of random key.
        return None
    _write(path, content)
    return content


def _environment() -> tuple[Any, ...]:
    """All else that a traced program depends on: JAX, its settings and this library's source."""
    return jax.__version__, sorted(item for item in os.environ.items() if item[0].startswith("JAX_")), library_digest()


def _digest(content: bytes) -> bytes:
    return hashlib.blake2b(content, digest_size=_DIGEST_BYTES).digest()


def _read(path: Path) -> bytes | None:
    """The program, unless it is missing or damaged."""
    try:
        content = path.read_bytes()
    except OSError:
        return None
    digest, program = content[:_DIGEST_BYTES], content[_DIGEST_BYTES:]
    return program if digest == _digest(program) else None


def _write(path: Path, program: bytes) -> None:
    with contextlib.suppress(OSError):  # A full disk only costs the next command some time.
        path.parent.mkdir(exist_ok=True)
        with atomic_write(path) as temporary:
            temporary.write_bytes(_digest(program) + program)
