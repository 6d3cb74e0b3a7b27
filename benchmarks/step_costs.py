"""A step of the batched back end by XLA's cost analysis, against the least that its two products could take."""

from collections.abc import Iterator
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from benchmarks.turns import Line
from jaxpr import backends, get_solver
from jaxpr.problems import make_problem

HEADER = "a step of 32 lanes, n=1000, m=800, float32 | operations | over the least | bytes | over the least"
_LANES, _M, _N, _K = 32, 800, 1000, 20


def step_costs() -> Iterator[Line]:
    for name, dtype in ("sparta", "float32"), ("spaf", "complex64"), ("taf", "float32"), ("htp", "float32"):
        cost, size = _cost(name, np.dtype(dtype)), np.dtype(dtype).itemsize
        # XLA counts a complex multiplication and addition as two operations, like a real one. A pursuit solver goes
        # forward with k columns, so it needs one pass.
        passes = 1 if name == "htp" else 2
        operations, traffic = 2 * passes * _LANES * _M * _N, passes * size * (_M * _N + _LANES * (_M + _N))
        pairs = (cost["flops"], operations), (cost["bytes accessed"], traffic)
        yield (
            " | ".join([f"`{name}`, {dtype}", *(f"{found:.3g} | {found / least:.2f}" for found, least in pairs)]),
            True,
        )


def _cost(name: str, dtype: np.dtype) -> dict[str, float]:
    solver = get_solver(name)

    def posed(matrix: Any, y: Any) -> Any:
        return make_problem(matrix, y, _K)

    def step(matrix: Any, y: Any, state: Any) -> Any:
        return solver.step(posed(matrix, y), state, jnp.int32(0), jax.random.key(0))

    matrix, y, z = (
        jax.ShapeDtypeStruct(shape, kind)
        for shape, kind in (((_M, _N), dtype), ((_LANES, _M), np.float32), ((_LANES, _N), dtype))
    )
    with backends.using("batched"):
        state = jax.eval_shape(jax.vmap(lambda A, y, z: solver.init(posed(A, y), z), (None, 0, 0)), matrix, y, z)
        cost: Any = jax.jit(jax.vmap(step, (None, 0, 0))).lower(matrix, y, state).compile().cost_analysis()
    return cost
