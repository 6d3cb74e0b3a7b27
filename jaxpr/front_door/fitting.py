"""Running the chosen solver on scaled readings, and describing each result for the diagnosis."""

import dataclasses
import functools
from collections.abc import Iterator, Sequence
from typing import Any

import jax
import numpy as np
from jax import Array, lax

from jaxpr._numerics import as_key, complex_dtype
from jaxpr.auto import Auto, stages
from jaxpr.auto.evidence import evidence
from jaxpr.auto.fit import Fit
from jaxpr.auto.stages import Options
from jaxpr.diagnosis.attempt import Attempt, Column, Faults
from jaxpr.diagnosis.sensing import Sensing
from jaxpr.front_door.host_flow import HostFlow, on_host, play
from jaxpr.front_door.kept_programs import call_kept
from jaxpr.likelihoods import Likelihood
from jaxpr.operators import Operator
from jaxpr.problems import Problem, make_problem
from jaxpr.solvers import Result, Solver, Status, run

_SIDE_BY_SIDE_ENTRIES = 2**20
_ROUNDS_OF_A_RETRY = 3


@dataclasses.dataclass
class Fitter:
    """A solver with everything that is the same for all columns of y."""

    solver: Solver
    sensing: Sensing
    sparsity: int | None
    field: str
    real: np.dtype
    max_steps: int
    tol: float
    words: np.ndarray
    intensities: bool

    @property
    def searches(self) -> bool:
        return isinstance(self.solver, Auto)

    @property
    def finds_sparsity(self) -> bool:
        return isinstance(self.solver, Auto) and self.solver.find_sparsity

    @property
    def adopts_faults(self) -> bool:
        return isinstance(self.solver, Auto) and self.solver.adopt_faults

    @property
    def dtype(self) -> np.dtype:
        return complex_dtype(self.real) if self.field == "complex" else self.real

    def attempts(
        self, columns: Sequence[Column], starts: np.ndarray | None, likelihoods: Sequence[Likelihood | None]
    ) -> Iterator[Attempt]:
        if not isinstance(self.solver, Auto):
            yield from self._named(columns, starts)
            return
        for i, (column, likelihood) in enumerate(zip(columns, likelihoods, strict=True)):
            yield self._auto(self.solver, column, None if starts is None else starts[i], likelihood, self.max_steps)

    def retry(self, amplitudes: np.ndarray, measured: np.ndarray, x0: np.ndarray | None = None) -> Attempt:
        column, x0 = (
            Column(amplitudes, "amplitude", amplitudes, measured),
            None if x0 is None else x0.astype(self.dtype),
        )
        if isinstance(self.solver, Auto):
            return self._auto(self.solver, column, x0, None, _ROUNDS_OF_A_RETRY if x0 is None else 1)
        return next(self._named([column], None if x0 is None else x0[None]))

    def examine(self, column: Column, attempt: Attempt, x: np.ndarray) -> Attempt:
        fit = HostFlow().run(stages.examine_foreign, self._problem(column, None), x)
        return attempt._replace(**_judgement(fit))

    def _problem(self, column: Column, likelihood: Likelihood | None) -> Problem:
        """As `make_problem` builds it, but from NumPy, where nothing needs compiling."""
        arrays = column.amplitudes.astype(self.real), column.measured.astype(self.real)
        k = None if self.sparsity is None else np.int32(self.sparsity)
        count, likelihood = self.real.type(column.measured.sum()), jax.tree.map(self._in_precision, likelihood)
        return Problem(self.sensing.operator, *arrays, count, k, self._bound, self.dtype, likelihood)

    def _in_precision(self, leaf: Any) -> np.ndarray:
        array = np.asarray(leaf)
        return array.astype(self.real) if array.dtype.kind == "f" else array

    @property
    def _bound(self) -> int | None:
        """A static bound a little above k, so that nearby values of k share one compilation."""
        return None if self.sparsity is None else min(self.sensing.operator.shape[1], -(-self.sparsity // 16) * 16)

    def _auto(
        self, solver: Auto, column: Column, x0: np.ndarray | None, likelihood: Likelihood | None, max_steps: int
    ) -> Attempt:
        problem = self._problem(column, likelihood)
        options = Options(solver.find_sparsity, solver.adopt_faults, np.bool_(self.intensities))
        most_rounds = min(max_steps, int(solver.effort) + 1) if column.amplitudes.any() else 0
        factor, board, rounds = play(solver, problem, options, self.words, x0, most_rounds)
        best, x = board.best, factor * board.best.x
        status = Status.CONVERGED if board.accepted else Status.MAX_STEPS
        attempt = self._least_squares(column, x, status if np.isfinite(x).all() else Status.NON_FINITE, rounds, 0.0)
        if not np.isfinite(best.cost):
            return attempt
        attempt = attempt._replace(**_judgement(best), misfit=float(best.misfit), agreement=int(board.agreement))
        if np.isfinite(board.rival_cost):
            attempt = attempt._replace(rival=factor * board.rival, rival_margin=float(board.rival_cost - best.cost))
        if not best.weighted:
            return attempt
        seen = HostFlow().run(stages.linearise, problem, best, attempt.fitted.astype(self.real))
        dark = seen.dark.astype(float) if np.ptp(seen.dark) else float(seen.dark[0])
        return attempt._replace(
            expected=seen.expected.astype(float),
            weights=seen.weights.astype(float),
            gaps=seen.gaps.astype(float),
            faults=Faults(best.outliers, dark, float(np.min(seen.ceiling)), bool(best.faulty)),
        )

    def _named(self, columns: Sequence[Column], starts: np.ndarray | None) -> Iterator[Attempt]:
        amplitudes = np.stack([column.amplitudes for column in columns]).astype(self.real)
        batch = amplitudes, np.stack([column.measured for column in columns]), starts
        k = None if self.sparsity is None else np.int32(self.sparsity)
        scalars = k, np.int32(self.max_steps), self.real.type(self.tol), self.words
        arguments = self.solver, self.sensing.operator, batch, scalars
        result, weights = on_host(call_kept(_solve_all, *arguments, bound=self._bound, field=self.field))
        for i, column in enumerate(columns):
            status = Status.from_code(result.status[i])
            yield self._least_squares(column, result.x[i], status, int(result.steps[i]), np.nan_to_num(weights[i]))

    def _least_squares(self, column: Column, x: np.ndarray, status: Status, steps: int, weight: float) -> Attempt:
        with np.errstate(all="ignore"):  # A diverged iterate is a result, not a fault.
            fitted = np.abs(self.sensing.forward(x)).astype(float)
            gaps = np.where(column.measured, fitted - column.amplitudes, 0)
            misfit = float(np.linalg.norm(gaps) / (np.linalg.norm(column.amplitudes) or 1))
        faults = Faults(np.zeros(len(gaps), bool), 0.0, np.inf, False)
        return Attempt(
            x, status, steps, fitted, fitted, column.measured.astype(float), gaps, faults, misfit, float(weight)
        )


def _judgement(fit: Fit) -> dict[str, Any]:
    return {
        "evidence": float(np.nan_to_num(fit.evidence)),
        "leftover": bool(fit.leftover),
        "redundancy": float(np.nan_to_num(fit.redundancy, nan=1)),
        "white": bool(fit.white),
        "suspicious": bool(fit.suspicious),
    }


@functools.partial(jax.jit, static_argnames=("bound", "field"))
def _solve_all(
    solver: Solver, operator: Operator, batch: Any, scalars: Any, bound: int | None, field: str
) -> tuple[Result, Array]:
    """Each problem's `Result` and its evidence."""
    k, max_steps, tol, words = scalars

    def solve_one(one: tuple[Array, Array, Array | None]) -> tuple[Result, Array]:
        amplitudes, measured, x0 = one
        problem = make_problem(operator, amplitudes, k, max_sparsity=bound, measured=measured, field=field)
        result = run(solver, problem, as_key(words), x0, max_steps=max_steps, tol=tol)
        return result, evidence(problem, result.x, result.residual)

    problems = len(batch[0])
    if problems == 1:
        return jax.tree.map(lambda leaf: leaf[None], solve_one(jax.tree.map(lambda leaf: leaf[0], batch)))
    widest = _SIDE_BY_SIDE_ENTRIES // max(operator.shape) if solver.batched else 1
    return lax.map(solve_one, batch, batch_size=min(problems, widest) if widest > 1 else None)
