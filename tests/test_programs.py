"""Compiled programs: the bound on those in memory, and those kept on disk."""

import functools
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from jax.experimental.compilation_cache.compilation_cache import reset_cache

from jaxpr._numerics import as_key, key_data
from jaxpr.front_door.kept_programs import call_kept, keeping_programs
from jaxpr.solvers import SPAF

TRACES = []


class Stage(NamedTuple):
    x: jax.Array
    solver: SPAF
    extra: dict


@functools.partial(jax.jit, static_argnames="power")
def stage(solver, x, power):
    TRACES.append(power)
    return Stage(x**power, solver.replace(tau=2 * solver.tau, initializer="random"), {"none": None, "sum": x.sum()})


@pytest.fixture
def cache(tmp_path):
    before = jax.config.values["jax_compilation_cache_dir"]
    jax.config.update("jax_compilation_cache_dir", str(tmp_path))
    yield tmp_path
    jax.config.update("jax_compilation_cache_dir", before)
    reset_cache()


def test_a_kept_program_returns_any_pytree_without_tracing_again(cache):
    TRACES.clear()
    for power in (2, 3, 2, 3):
        stage.clear_cache()
        with keeping_programs():
            found = call_kept(stage, SPAF(tau=0.25), np.arange(3.0), power=power)
        assert (type(found), type(found.solver), found.solver.initializer) == (Stage, SPAF, "random")
        assert (found.x.tolist(), found.solver.tau, found.extra) == ([0, 1, 2**power], 0.5, {"none": None, "sum": 3})
    assert TRACES == [2, 3]


def test_what_cannot_be_kept_is_still_computed(cache):
    class Local(NamedTuple):
        x: jax.Array

    key = as_key(key_data(1))
    with keeping_programs():
        assert call_kept(jax.jit(lambda x: Local(x + 1)), jnp.ones(())) == Local(2)
        assert call_kept(jax.jit(lambda key: jax.random.fold_in(key, 1)), key) == jax.random.fold_in(key, 1)
