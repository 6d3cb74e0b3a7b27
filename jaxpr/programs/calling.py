"""Calling a pure function through its compiled program, which comes from memory, from disk or from the compiler."""

from collections.abc import Callable
from typing import Any

import jax

from jaxpr import backends
from jaxpr.backends import kernels
from jaxpr.programs import disk, live
from jaxpr.programs.signature import Signature

# Those of JAX's settings that change what a function is traced or compiled to.
_SETTINGS = """
enable_x64 default_matmul_precision disable_most_optimizations numpy_dtype_promotion numpy_rank_promotion
default_prng_impl threefry_partitionable default_device
"""
_SETTING_NAMES = tuple(f"jax_{name}" for name in _SETTINGS.split())


def call(function: Callable[..., Any], *arguments: Any, optimisation: int | None = None, **static: Any) -> Any:
    """As `jax.jit(function)(*arguments, **static)`.

    `optimisation` shortens compiling on a CPU. Level 1 halves it, and small programs run as fast. Level 0 takes a third
    of the time, for code that is half as fast, which suits brief work.
    """
    leaves, structure = jax.tree.flatten(arguments)

    def of_leaves(*leaves: Any) -> Any:
        return function(*jax.tree.unflatten(structure, leaves), **static)

    values = jax.config.values
    if values["jax_disable_jit"] or values["jax_debug_nans"]:
        return jax.jit(of_leaves)(*leaves)
    settings = (
        *(values[name] for name in _SETTING_NAMES),
        backends.active().name,
        kernels.shortcuts_wanted(),
    )
    signature = Signature.of(function, structure, leaves, static, (*settings, optimisation))

    def compiled(suffix: str) -> jax.stages.Compiled:
        of_leaves.__name__ = static.get("stage", function).__name__ + suffix  # For JAX's logs and its own cache.
        return jax.jit(of_leaves).lower(*leaves).compile(_compiler_options(optimisation))

    return live.program(signature, lambda: disk.kept(signature, compiled))(*leaves)


def _compiler_options(level: int | None) -> dict[str, Any] | None:
    if jax.default_backend() != "cpu" or jax.config.read("jax_disable_most_optimizations"):
        return None
    options: dict[str, Any] = {"xla_cpu_prefer_vector_width": 512}  # XLA stops at 256 bits, even if the CPU has more.
    if level is not None:
        options["xla_backend_optimization_level"] = level
        options |= {"xla_cpu_use_fusion_emitters": False} if jax.__version_info__ < (0, 11) else {}
    return options
