"""Compiled programs: the bound on those in memory, and those kept on disk."""

import os
import subprocess
import sys

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from jax.extend.backend import get_backend
from sweep_support import Guess

import jaxpr
from jaxpr import _cache_folder, programs
from jaxpr.problems import make_problem
from jaxpr.programs import live
from jaxpr.solvers import AF, HTP, run
from jaxpr.sweeps.plan import Family, passes

LATER_PROCESS = """
import jax, numpy as np, jaxpr
events, before = [], dict(jax.config.values)
jax.monitoring.register_event_duration_secs_listener(lambda event, *_, **__: events.append(event))
A = np.random.default_rng(0).standard_normal((40, 8))
print(jaxpr.solve(A, abs(A[:, 0]), solver="htp", sparsity=1).x.tolist(), sum("backend_compile" in e for e in events))
assert before == jax.config.values
"""


@pytest.fixture
def folder(tmp_path, monkeypatch):
    find = _cache_folder.find
    monkeypatch.setattr(_cache_folder, "find", lambda _: find(str(tmp_path)))
    live.forget()
    return tmp_path / _cache_folder.PROGRAMS


def afresh(solver, m=12):
    """A result as a later process would get it."""
    live.forget()
    posed = make_problem(np.eye(m, 3, dtype=np.float32) + 1, np.ones(m, np.float32), 1)
    return programs.call(run, solver, posed, jax.random.key(0), np.ones(3, np.float32), max_steps=2).x.tolist()


def test_a_later_process_compiles_nothing_and_no_setting_of_jax_changes(tmp_path):
    """HTP calls LAPACK, which a process that only loads a program must find too."""
    environment = {name: value for name, value in os.environ.items() if name != "JAX_COMPILATION_CACHE_DIR"}
    environment |= {"XDG_CACHE_HOME": str(tmp_path), "HOME": str(tmp_path), "JAX_DISABLE_MOST_OPTIMIZATIONS": "1"}
    command = [sys.executable, "-c", LATER_PROCESS]
    first, later = (subprocess.check_output(command, env=environment, text=True).rsplit(maxsplit=1) for _ in range(2))
    assert (first[0], first[1], later[1]) == (later[0], "1", "0")


@pytest.mark.parametrize("damage", [lambda data: data[: len(data) // 2], lambda data: data[:-1] + b"?", lambda _: b""])
def test_a_damaged_program_is_replaced_in_silence(damage, folder, recwarn):
    expected = afresh(AF())
    (path,) = folder.iterdir()
    size = path.stat().st_size
    path.write_bytes(damaged := damage(path.read_bytes()))
    assert afresh(AF()) == expected
    assert path.read_bytes() != damaged
    assert (path.stat().st_size > 0.9 * size, len(recwarn)) == (True, 0)


def test_parameters_share_a_program_and_solvers_do_not(folder):
    results = [afresh(solver) for solver in (AF(step_size=0.1), AF(step_size=0.2), HTP())]
    assert len({tuple(x) for x in results}) == 3
    assert len(list(folder.iterdir())) == 2


def test_the_folder_is_bounded(folder, monkeypatch):
    afresh(AF())
    (old,) = folder.iterdir()
    os.utime(old, (1, 1))
    monkeypatch.setattr(_cache_folder, "_MOST_BYTES", 1.6 * old.stat().st_size)
    afresh(AF(), m=13)
    assert (len(list(folder.iterdir())), old.exists()) == (1, False)


def test_users_code_is_never_kept_and_the_cache_can_be_switched_off(folder, monkeypatch):
    class Mine(AF):
        pass

    assert afresh(Mine(step_size=0.1)) == afresh(AF(step_size=lambda t: 0.1))
    monkeypatch.setenv("JAXPR_CACHE", "off")
    afresh(AF())
    assert not folder.exists()


def test_a_folder_that_cannot_be_written_only_costs_time(folder):
    folder.write_text("a file in its place")
    assert np.isfinite(afresh(AF())).all()


def executables():
    return len(get_backend().live_executables())


def test_solve_frees_the_programs_of_earlier_shapes_and_spares_the_callers(monkeypatch):
    monkeypatch.setattr(live, "MOST_PROGRAMS", 2)
    monkeypatch.setattr(live, "_DROPS_BEFORE_CLEARING_ALL", 10**6)
    live.forget()
    own, counts = jax.jit(lambda x: x + 1), []
    own(1.0)
    for m in range(5, 10):
        assert jaxpr.solve(np.ones((m, 2)), np.full(m, 2.0), solver=Guess()).x.shape == (2,)
        counts.append(executables())
    assert max(counts) <= min(counts) + 2
    assert own._cache_size() == 1


@pytest.mark.skipif(sys.platform != "linux", reason="only Linux limits mappings")
def test_programs_are_freed_before_the_mappings_run_out(monkeypatch):
    used, most = live.mappings()
    assert 100 < used < most
    live.forget()
    monkeypatch.setattr(live, "_SHARE_OF_MAPPINGS", 10 / most)
    for n in range(2, 14):
        programs.call(jnp.sin, np.ones(n))
    assert 0 < live.live_programs() <= 8


def test_a_sweep_over_many_sizes_saves_as_it_goes_and_frees_its_programs(tmp_path, monkeypatch):
    monkeypatch.setattr(live, "MOST_PROGRAMS", 4)
    monkeypatch.setattr("jaxpr.sweeps.plan._MOST_PROGRAMS_IN_A_PASS", 2)
    live.forget()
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
