"""Loops that XLA's CPU back end compiles whole, and the sums that it vectorises inside them."""

import operator
from collections.abc import Callable, Sequence
from typing import Any, TypeVar

import jax
import jax.numpy as jnp
from jax import Array, lax
from jax.experimental.xla_metadata import set_xla_metadata

T = TypeVar("T")


def one_kernel(work: Callable[[], T]) -> T:
    """`work()`, compiled on a CPU as a single function in place of one dispatch an operation.

    XLA does this by itself to tiny loops, and marks them as below. The compiler that it then uses takes
    elementwise operations, slices, loops and `sums`; not sorts, scatters, matrix products or long `jnp.sum`s.
    `vmap` and differentiation bring those in, so under them `work` runs as ordinary code.
    """
    if jax.default_backend() != "cpu":
        return work()
    traced, shapes = jax.make_jaxpr(work, return_shape=True)()

    def plain(*inputs: Any) -> list[Array]:
        return jax.core.eval_jaxpr(traced.jaxpr, inputs)

    @jax.custom_batching.custom_vmap
    def marked(*inputs: Any) -> list[Array]:
        return set_xla_metadata(jax.jit(plain)(*inputs), xla_cpu_small_call="true", inlineable="false")

    @marked.def_vmap
    def _(size: int, batched: list[bool], *inputs: Any) -> tuple[list[Array], list[bool]]:
        outputs = jax.vmap(plain, [0 if mapped else None for mapped in batched])(*inputs)
        return outputs, [True] * len(outputs)

    guarded = jax.custom_jvp(lambda *inputs: marked(*inputs))
    guarded.defjvp(lambda inputs, tangents: jax.jvp(plain, inputs, tangents))
    # An effect, such as a debugging print in a user's loss, calls back into Python.
    return jax.tree.unflatten(jax.tree.structure(shapes), (plain if traced.effects else guarded)(*traced.consts))


def sums(*vectors: Array) -> list[Array]:
    """The sum of each of several vectors of one length, in a single pass that forms none of them.

    XLA splits a lone sum into scalar loops, but vectorises a joint one inside `one_kernel`.
    """
    totals = iter(_joint_sums([part for v in vectors for part in ((v.real, v.imag) if jnp.iscomplexobj(v) else (v,))]))
    return [lax.complex(next(totals), next(totals)) if jnp.iscomplexobj(v) else next(totals) for v in vectors]


@jax.custom_jvp
def _joint_sums(parts: Sequence[Array]) -> list[Array]:
    zeros = [part.dtype.type(0) for part in parts]
    return lax.reduce(list(parts), zeros, lambda left, right: list(map(operator.add, left, right)), (0,))


_joint_sums.defjvp(lambda primals, tangents: (_joint_sums(*primals), [jnp.sum(part) for part in tangents[0]]))
