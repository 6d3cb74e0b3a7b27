"""The `jaxpr` command. Each command imports what it needs when it runs, so that `--help` is instant."""

import atexit
import gc
import os
import sys
import warnings
from typing import Any

import click

from jaxpr import __version__
from jaxpr.cli import experiments, solve, sweep
from jaxpr.errors import DataWarning, InputError

__all__ = ["main"]


@click.group(commands=[solve.solve, sweep.sweep, sweep.plot, experiments.list_all, experiments.reproduce])
@click.version_option(__version__, message="jaxpr %(version)s")
def _app() -> None:
    """Phase retrieval in JAX: recover x from y = |A x|."""


def main(arguments: list[str] | None = None) -> None:
    """Run a command. A user's mistake exits with status 2 and a short message, with no traceback."""
    own_process = "jax" not in sys.modules  # Or it is that of a program that calls this function.
    if own_process:
        _keep_compiled_code()
        _collect_garbage_seldom()
    with warnings.catch_warnings():
        warnings.simplefilter("always", DataWarning)
        warnings.showwarning = _show_warning
        try:
            _app(arguments, prog_name="jaxpr", obj=own_process)
        except (InputError, OSError, MemoryError) as error:
            print(f"error: {error or 'out of memory'}", file=sys.stderr)
            sys.exit(2)


def _show_warning(message: Warning | str, *_: Any, **__: Any) -> None:
    print(f"warning: {message}", file=sys.stderr)


def _collect_garbage_seldom() -> None:
    """Loading JAX and tracing make many lasting objects, and searching them again and again slows a small solve."""
    gc.set_threshold(200_000)
    atexit.register(gc.freeze)


def _keep_compiled_code() -> None:
    """Let later commands reuse this one's compilations, unless the user has set JAX's cache up already."""
    if "JAX_COMPILATION_CACHE_DIR" in os.environ:
        return
    import platformdirs

    try:
        folder = platformdirs.user_cache_path("jaxpr", appauthor=False, ensure_exists=True)
    except OSError:
        return
    if os.access(folder, os.W_OK):
        os.environ["JAX_COMPILATION_CACHE_DIR"] = str(folder)
        os.environ.setdefault("JAX_PERSISTENT_CACHE_MIN_COMPILE_TIME_SECS", "0.1")
