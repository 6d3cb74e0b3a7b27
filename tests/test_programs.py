"""Compiled programs: the bound on those in memory, and those kept on disk."""

import functools
import sys
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from jax.experimental.compilation_cache.compilation_cache import reset_cache
from jax.extend.backend import get_backend
from sweep_support import Guess

import jaxpr
from jaxpr._numerics import as_key, key_data
from jaxpr.front_door import live_programs
from jaxpr.front_door.kept_programs import call_kept, keeping_programs
from jaxpr.solvers import SPAF
from jaxpr.sweeps.plan import Family, passes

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


def executables():
    return len(get_backend().live_executables())


def test_solve_frees_the_programs_of_earlier_shapes_and_spares_the_callers(monkeypatch):
    monkeypatch.setattr(live_programs, "MOST_PROGRAMS", 2)
    monkeypatch.setattr(live_programs, "_DROPS_BEFORE_CLEARING_ALL", 10**6)
    own, counts = jax.jit(lambda x: x + 1), []
    own(1.0)
    for m in range(5, 10):
        assert jaxpr.solve(np.ones((m, 2)), np.full(m, 2.0), solver=Guess()).x.shape == (2,)
        counts.append(executables())
    assert max(counts) <= min(counts) + 2
    assert own._cache_size() == 1


@pytest.mark.skipif(sys.platform != "linux", reason="only Linux limits mappings")
def test_programs_are_freed_before_the_mappings_run_out(monkeypatch):
    double = jax.jit(lambda x: jnp.sin(x) * 2)
    call_kept(double, np.ones(1))
    used, most = live_programs.mappings()
    assert 100 < used < most
    monkeypatch.setattr(live_programs, "_SHARE_OF_MAPPINGS", 10 / most)
    for n in range(2, 14):
        call_kept(double, np.ones(n))
    assert double._cache_size() <= 8


def test_a_sweep_over_many_sizes_saves_as_it_goes_and_frees_its_programs(tmp_path, monkeypatch):
    monkeypatch.setattr(live_programs, "MOST_PROGRAMS", 4)
    monkeypatch.setattr("jaxpr.sweeps.plan._MOST_PROGRAMS_IN_A_PASS", 2)
    before = executables()
    rows = jaxpr.sweep(solvers=Guess(), n="2:5", m=4, trials=2, out=tmp_path)
    assert rows.groupby("n").size().tolist() == [2] * 4
    assert executables() <= before + 4
    assert {pd.read_parquet(path)["n"].nunique() for path in (tmp_path / "chunks").iterdir()} == {1}


@given(st.lists(st.integers(1, 40), min_size=1, max_size=8))
def test_passes_hold_every_group_once_and_few_programs(sizes):
    families = [Family(i, [(i, j) for j in range(size)], 0) for i, size in enumerate(sizes)]
    parts = passes(families)
    found = [(family.draw, group) for part in parts for family in part for group in family.groups]
    assert found == [(family.draw, group) for family in families for group in family.groups]
    assert max(sum(len(family.groups) + 1 for family in part) for part in parts) <= 16
