"""Compiled programs on disk. Loading one skips tracing too, which JAX's own cache does not."""

import contextlib
import functools
import os
import pickle
import platform
import re
import secrets
import zlib
from collections.abc import Callable
from pathlib import Path

import jax
import jax.numpy as jnp
import jaxlib
import numpy as np
from jax.experimental import serialize_executable
from jax.stages import Compiled

from jaxpr import _cache_folder
from jaxpr._cores import core_count
from jaxpr.files.atomic import atomic_write
from jaxpr.programs.signature import DIGEST_BYTES, Signature, digest, library_digest


def kept(signature: Signature, compiled: Callable[[str], Compiled]) -> Compiled:
    """The program from its file. If that is missing or damaged, it is `compiled` and the file is written anew.

    `compiled` takes a suffix for the program's name.
    """
    path = _path(signature)
    if path is None:
        return compiled("")
    program = _read(path)
    if program is None:
        # Under a new name it cannot come from JAX's own cache. A loaded program that is stored again loses its code.
        program = compiled(f"_{secrets.token_hex(4)}")
        _write(path, program)
    return program


def _path(signature: Signature) -> Path | None:
    # On other devices the commands use JAX's cache, which knows what a program there depends on.
    if jax.default_backend() != "cpu" or not jax.config.values["jax_enable_compilation_cache"]:
        return None
    folder, text = _cache_folder.find(jax.config.values["jax_compilation_cache_dir"]), signature.lasting_text()
    if folder is None or text is None:
        return None
    named = text, os.environ.get("XLA_FLAGS"), _machine()
    return folder / _cache_folder.PROGRAMS / digest(repr(named).encode()).hex()


@functools.cache
def _machine() -> tuple[object, ...]:
    """All else that machine code depends on. On a cluster, processors of several kinds may share one home folder."""
    processor: object = platform.node()
    with contextlib.suppress(OSError):
        features = re.search(r"(?m)^(?:flags|Features)\s*:.*", Path("/proc/cpuinfo").read_text())
        processor = features[0] if features else processor
    versions = jax.__version__, jaxlib.__version__, platform.python_version(), library_digest()
    return *versions, platform.machine(), processor, core_count(), jax.local_device_count()


def _read(path: Path) -> Compiled | None:
    try:
        content = path.read_bytes()
    except OSError:
        return None
    if content[:DIGEST_BYTES] != digest(content[DIGEST_BYTES:]):
        return None
    with contextlib.suppress(OSError):
        path.touch()  # The entries that were used longest ago go first.
    try:
        code, inputs, outputs = pickle.loads(zlib.decompress(content[DIGEST_BYTES:]))  # As trusted as the code in it.
        if b"lapack_" in code:
            _load_lapack()
        return serialize_executable.deserialize_and_load(
            code, inputs, outputs, execution_devices=jax.local_devices()[:1]
        )
    except Exception:  # Whatever keeps it from loading, compiling mends.
        return None


def _write(path: Path, program: Compiled) -> None:
    try:
        content = zlib.compress(pickle.dumps(serialize_executable.serialize(program)), level=1)
    except Exception:  # A program that calls back into Python, for one, has no stored form.
        return
    with contextlib.suppress(OSError):  # A full or read-only disk only costs the next process some time.
        path.parent.mkdir(mode=0o700, parents=True, exist_ok=True)
        with atomic_write(path) as temporary:
            temporary.write_bytes(digest(content) + content)
        _cache_folder.trim(path.parent, ["*"])


@functools.cache
def _load_lapack() -> None:
    """JAX finds LAPACK's routines when it first lowers a call to one. A loaded program would crash without them."""
    jax.jit(jnp.linalg.cholesky).lower(np.eye(2, dtype=np.float32))
