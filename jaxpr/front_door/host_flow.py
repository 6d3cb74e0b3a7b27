"""`auto`, driven from the host: each stage is compiled when it is first reached."""

import functools
from collections.abc import Callable
from typing import Any, NamedTuple, TypeVar

import jax
import numpy as np
from jax import Array

from jaxpr._numerics import as_key
from jaxpr.auto import Auto, stages
from jaxpr.auto.fit import Board
from jaxpr.auto.flow import Flow
from jaxpr.auto.rounds import Round
from jaxpr.auto.stages import Options, Workspace
from jaxpr.front_door.kept_programs import call_kept
from jaxpr.problems import Problem
from jaxpr.pytree import Pytree, with_precision

T = TypeVar("T")


class Seed(Pytree):
    """The key that `run` would give to step t, or to the start if t is None. It is derived inside a stage."""

    words: Any
    t: Any

    def key(self) -> Array:
        start_key, step_key = jax.random.split(as_key(self.words))
        return start_key if self.t is None else jax.random.fold_in(step_key, self.t)


class HostFlow(Flow):
    """Results come back as NumPy arrays, so that the code between stages compiles nothing."""

    def run(self, stage: Callable[..., T], *arguments: Any) -> T:
        return on_host(call_kept(_compiled(stage), *arguments))

    def when(self, needed: Any, update: Callable[[T], T], value: T) -> T:
        return update(value) if needed else value

    def repeat(self, again: Callable[[T], Any], update: Callable[[T], T], value: T) -> T:
        while again(value):
            value = update(value)
        return value


class Played(NamedTuple):
    factor: np.ndarray
    board: Board
    rounds: int


def play(solver: Auto, problem: Problem, options: Options, words: np.ndarray, x0: Any, most_rounds: int) -> Played:
    work, board = call_kept(_compiled(_begin), solver.initializer and solver, problem, options, Seed(words, None), x0)
    board, rounds = on_host(board), 0
    while rounds < most_rounds and not board.accepted:
        t = np.int32(rounds)
        board, rounds = Round(HostFlow(), problem, work, t, Seed(words, t)).play(board), rounds + 1
    return Played(np.asarray(work.factor), board, rounds)


def on_host(tree: T) -> T:
    return jax.tree.map(np.asarray, tree)


def _begin(
    solver: Auto | None, problem: Problem, options: Options, key: Array, x0: Array | None
) -> tuple[Workspace, Board]:
    """`solver` is given if it has a start of the user's."""
    work = stages.prepare(problem, options)
    if x0 is None:
        own = solver is None
        x0 = stages.own_start(problem, work, key) if own else with_precision(solver, problem.dtype).start(problem, key)
    return work, stages.open_board(problem, work, x0)


@functools.cache
def _compiled(stage: Callable[..., T]) -> Callable[..., T]:
    @functools.wraps(stage)
    def keyed(*arguments: Any) -> T:
        with jax.default_matmul_precision("highest"):
            return stage(*(value.key() if isinstance(value, Seed) else value for value in arguments))

    return jax.jit(keyed)
