"""Traced programs kept on disk for the command line. JAX's own cache saves compiling, but not tracing."""

import contextlib
import hashlib
import os
from collections.abc import Callable, Iterator
from contextvars import ContextVar
from pathlib import Path
from typing import Any

import jax

from jaxpr.files.atomic import atomic_write

_DIGEST_BYTES = 32
_folder: ContextVar[Path | None] = ContextVar("folder", default=None)


@contextlib.contextmanager
def keeping_programs() -> Iterator[None]:
    """Keep programs beside JAX's compilation cache. Only for this library's code: no other is checked for changes."""
    settings = jax.config.values
    cache = settings["jax_enable_compilation_cache"] and settings["jax_compilation_cache_dir"]
    usable = cache and os.access(cache, os.W_OK) and jax.default_backend() == "cpu"
    token = _folder.set(Path(cache) / "jaxpr-programs" if usable else None)
    try:
        yield
    finally:
        _folder.reset(token)


def call_kept(function: Callable[..., Any], *arguments: Any, **static: Any) -> Any:
    """Call a jitted function that returns arrays in built-in containers, through its kept program if wanted."""
    folder = _folder.get()
    if folder is None:
        return function(*arguments, **static)
    leaves, structure = jax.tree.flatten(arguments)
    signature = function.__name__, structure, static, [jax.typeof(leaf) for leaf in leaves]
    path = folder / _digest(repr((signature, _environment())).encode()).hex()
    program = _read(path)
    if program is None:
        flat = jax.jit(lambda *leaves: function(*jax.tree.unflatten(structure, leaves), **static))
        program = bytes(jax.export.export(flat)(*leaves).serialize())
        _write(path, program)
    return jax.jit(jax.export.deserialize(bytearray(program)).call)(*leaves)


def _environment() -> tuple[Any, ...]:
    """All else that a traced program depends on: JAX, its settings and this library's source."""
    sources = sorted(Path(__file__).parents[1].rglob("*.py"))
    settings = sorted(item for item in os.environ.items() if item[0].startswith("JAX_"))
    return (
        jax.__version__,
        jax.config.values["jax_enable_x64"],
        settings,
        [_digest(path.read_bytes()) for path in sources],
    )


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
