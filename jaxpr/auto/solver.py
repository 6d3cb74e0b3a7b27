"""The default solver, as one pure program. `solve` plays the same rounds from the host."""

from typing import Any, NamedTuple

import jax.numpy as jnp
from jax import Array

from jaxpr.auto import stages
from jaxpr.auto.fit import Board
from jaxpr.auto.flow import Flow
from jaxpr.auto.rounds import Round
from jaxpr.auto.stages import Options, Workspace
from jaxpr.auto.start import own_initializer
from jaxpr.backends import Needs
from jaxpr.initializers import Initializer
from jaxpr.problems import Problem
from jaxpr.solvers import Solver, Status
from jaxpr.solvers.loop import RUNNING

_MOST_NONZEROS = 256


def sparsity_bound(m: int, n: int) -> int:
    """The most nonzeros that a search for an unknown k considers."""
    return max(1, min(n, m // 4, _MOST_NONZEROS))


class _State(NamedTuple):
    work: Workspace
    board: Board


class Auto(Solver):
    """Polish a spectral start; if the fit is not convincing, search from many starts, round after round.

    One step is one round, and the first is the cheap attempt. `effort` is the most search rounds. With
    `find_sparsity`, the problem's sparsity is only an upper bound. It fits the problem's likelihood, or else least
    squares on the amplitudes; with `adopt_faults` it adds outliers, a ceiling or a background if the data clearly
    show one. docs/auto.md describes the method, and gives the sources of its parts.

    Examples:
        >>> import jaxpr
        >>> from jaxpr.auto import Auto
        >>> from jaxpr.sweeps import draw_problem
        >>> A, y, x = draw_problem(n=8, m=64, k=2, dtype="float32")
        >>> found = jaxpr.solve(A, y, solver=Auto(effort=2), sparsity=2)
        >>> found.trustworthy, bool(jaxpr.relative_error(found.x, x) < 1e-5)
        (True, True)
    """

    revision = 4
    sparsity = "optional"
    batched = False
    takes_priors = True
    effort: int = 8
    find_sparsity: bool = False
    adopt_faults: bool = True

    def default_initializer(self, problem: Problem) -> Initializer:
        return own_initializer(problem)

    def needs(self, sparse: bool) -> Needs:
        copies, vectors = (2, 8192) if sparse else (5, 0)
        return Needs(side_by_side=False, reads_rows=sparse, matrix_copies=copies, vectors=vectors, slow_to_compile=True)

    def start(self, problem: Problem, key: Array) -> Array:
        if self.initializer is not None:
            return super().start(problem, key)
        return stages.own_start(problem, self._prepare(problem), key)

    def init(self, problem: Problem, z: Array) -> Any:
        work = self._prepare(problem)
        return _State(work, stages.open_board(problem, work, z))

    def step(self, problem: Problem, state: _State, t: Array, key: Array) -> _State:
        return state._replace(board=Round(Flow(), problem, state.work, t, key).play(state.board))

    def estimate(self, problem: Problem, state: _State) -> Array:
        return state.work.factor * state.board.best.x

    def verdict(self, state: _State, t: Array) -> Array:
        spent = jnp.where(t > self.effort, Status.MAX_STEPS.code, RUNNING)
        return jnp.where(state.board.accepted, Status.CONVERGED.code, spent)

    def details(self, problem: Problem, state: _State) -> dict[str, Array]:
        best = state.board.best
        return {"agreement": state.board.agreement, "leftover": best.leftover, "outliers": best.outliers}

    def _prepare(self, problem: Problem) -> Workspace:
        return stages.prepare(problem, Options(self.find_sparsity, self.adopt_faults, intensities=False))
