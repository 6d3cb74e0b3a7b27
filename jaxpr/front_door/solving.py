"""`solve`: from the user's arrays to a `Solution`."""

import functools
import math
from typing import Any

import jax
import numpy as np
from jax import Array, lax

from jaxpr._checks import check_parameters, one_of, real_number, whole_number
from jaxpr._numerics import as_key, complex_dtype, is_complex, key_data
from jaxpr.auto import Auto
from jaxpr.auto.evidence import evidence
from jaxpr.auto.solver import sparsity_bound
from jaxpr.errors import InputError
from jaxpr.front_door import inputs
from jaxpr.front_door.kept_programs import call_kept
from jaxpr.front_door.solution import Findings, Solution, data_kind_hint, doubts, merge_advice
from jaxpr.initializers import Initializer, get_initializer
from jaxpr.operators import Operator
from jaxpr.problems import make_problem
from jaxpr.problems.noise import DATA_KINDS
from jaxpr.problems.problem import FIELDS
from jaxpr.registry import get_solver
from jaxpr.solvers import Result, Solver, Status, run
from jaxpr.solvers.loop import default_tolerance

_SIDE_BY_SIDE_ENTRIES = 2**20
_POOR_FIT = 0.1


def solve(
    A: Any,
    y: Any,
    *,
    solver: str | Solver = "auto",
    sparsity: int | str | None = None,
    data: str = "amplitude",
    field: str | None = None,
    measured: Any = None,
    x0: Any = None,
    initializer: str | Initializer | None = None,
    effort: int | None = None,
    max_steps: int | None = None,
    tol: float | None = None,
    seed: int = 0,
) -> Solution:
    """Recover x, up to a global phase, from y = |A @ x|.

    Args:
        A: a matrix with one row for each measurement, or an operator. There is no conjugate.
        y: the measurements, (m,), or (m, B) for B problems that share A. NaN means unmeasured.
        solver: a name, or a solver object with its own parameters.
        sparsity: the most nonzeros in x, "auto" if that is unknown, or None for a dense signal.
        data: "amplitude" for |A x|, or "intensity" for |A x|².
        field: "real" or "complex", the signal's. By default A's.
        measured: a mask, False where y holds no measurement.
        x0: the first iterate, in place of the solver's own start.
        initializer: a name or an object, in place of the solver's own start.
        effort: for "auto", the most rounds of extra starts.
        max_steps: the step limit. By default the solver's.
        tol: stop once a step moves the iterate by at most this share of its norm; 0 never stops early.
        seed: fixes every random choice.

    Raises:
        InputError: a `ValueError` that names the argument and the cause. A solver's failure is a status.
    """
    matrix, values = inputs.as_matrix(A), inputs.as_numbers("y", y)
    readings = inputs.read_measurements(values, matrix, one_of("data", data, DATA_KINDS), measured)
    (m, n), problems = matrix.shape, len(readings.scales)
    chosen, k = choose(_configure(get_solver(solver), initializer, effort, x0), sparsity, m, n)
    if sparsity is not None and k is None:
        inputs.warn(f"sparsity is not used by {chosen.name}")
    field = ("complex" if is_complex(matrix.dtype) else "real") if field is None else one_of("field", field, FIELDS)
    real = inputs.precision_of(matrix, values)
    limit = chosen.default_steps if max_steps is None else whole_number("max_steps", max_steps, 0)
    tolerance = default_tolerance(real) if tol is None else real_number("tol", tol, 0)
    words = key_data("solve", whole_number("seed", seed, 0, 2**64))
    starts = None if x0 is None else _read_start(x0, matrix, problems, field)

    with jax.enable_x64(real == np.float64):
        operator, scale = inputs.scaled_operator(matrix, real, dense_signal=k is None)
        units = readings.scales / scale
        if starts is not None:
            starts = (starts / np.where(units > 0, units, 1)[:, None]).astype(_signal_dtype(real, field))
        batch = readings.amplitudes.astype(real), readings.measured, starts
        scalars = None if k is None else np.int32(k), np.int32(limit), real.type(tolerance), words
        outputs = call_kept(_solve_all, chosen, operator, batch, scalars, bound=_bound(k, n), field=field)
        *fields, weights = jax.device_get(outputs)
        result = Result(*fields)

    silent = readings.scales == 0  # All-zero y: x = 0 exactly, whatever the solver made of it.
    with np.errstate(over="ignore", invalid="ignore"):
        x = np.where(silent[:, None], 0, result.x * units[:, None]).astype(result.x.dtype)
    found = [_findings(result, weights, readings, i, chosen, k, field, operator) for i in range(problems)]
    reasons = [[] if silent[i] else doubts(found[i]) for i in range(problems)]
    advice = merge_advice(reasons)
    if np.median([one.residual for one in found]) > _POOR_FIT and any(reasons):
        advice += _hints(readings, operator, field, data)

    def collect(values: Any, dtype: Any) -> Any:
        array = np.array(list(values), dtype)
        return array if readings.is_batch else array.tolist()[0]

    return Solution(
        x=np.ascontiguousarray(x.T) if readings.is_batch else x[0],
        status=collect((one.status for one in found), object),
        steps=collect(np.where(silent, 0, result.steps), int),
        residual=collect((one.residual for one in found), float),
        solver=chosen.name,
        sparsity=collect(np.count_nonzero(x, axis=1), int),
        agreement=collect((one.agreement for one in found), int),
        trustworthy=collect((not lines for lines in reasons), bool),
        advice=advice,
    )


def choose(solver: Solver, sparsity: int | str | None, m: int, n: int) -> tuple[Solver, int | None]:
    """The solver as it will run, and the k that it is told."""
    if isinstance(sparsity, str):
        one_of("sparsity", sparsity, ["auto"])
    elif sparsity is not None:
        sparsity = whole_number("sparsity", sparsity, 1, n)
    elif solver.sparsity == "required":
        raise InputError(f"sparsity is required by {solver.name}, which keeps the k largest entries")
    if sparsity is None or solver.sparsity == "unused" or (sparsity == n and solver.sparsity == "optional"):
        return solver, None
    if not isinstance(sparsity, str):
        return solver, sparsity
    if isinstance(solver, Auto):
        return solver.replace(find_sparsity=True), sparsity_bound(m, n)
    return solver, math.isqrt(n - 1) + 1  # ⌈√n⌉, as the SPARTA and SPSAF papers do.


def _configure(solver: Solver, initializer: str | Initializer | None, effort: int | None, x0: Any) -> Solver:
    if initializer is not None:
        if x0 is not None:
            raise InputError("x0 and initializer both set the start; give one")
        solver = solver.replace(initializer=get_initializer(initializer))
    if effort is not None:
        if not isinstance(solver, Auto):
            raise InputError(f"effort applies to solver 'auto', not to {solver.name}; use max_steps")
        solver = solver.replace(effort=effort)
    check_parameters(solver)
    return solver


def _bound(k: int | None, n: int) -> int | None:
    """A static bound a little above k, so that nearby values of k share one compilation."""
    return None if k is None else min(n, -(-k // 16) * 16)


def _signal_dtype(real: np.dtype, field: str) -> np.dtype:
    return complex_dtype(real) if field == "complex" else real


def _read_start(x0: Any, matrix: np.ndarray | Operator, problems: int, field: str) -> np.ndarray:
    start, n = inputs.as_numbers("x0", x0), matrix.shape[1]
    columns = inputs.as_columns(start, matrix.signal_shape if isinstance(matrix, Operator) else (n,))[0]
    if columns is None or columns.shape[1] not in (1, problems):
        raise InputError(f"x0 has shape {start.shape} but the signal has {n} entries and y {problems} columns")
    if not np.isfinite(columns).all():
        raise InputError("x0 has non-finite entries (NaN or inf)")
    if field == "real" and np.any(columns.imag):
        raise InputError("x0 is complex but the signal is real; pass field='complex' or a real x0")
    return np.broadcast_to(columns.real if field == "real" else columns, (n, problems)).T


@functools.partial(jax.jit, static_argnames=("bound", "field"))
def _solve_all(
    solver: Solver, operator: Operator, batch: Any, scalars: Any, bound: int | None, field: str
) -> tuple[Any, ...]:
    """The fields of each problem's `Result`, then its evidence."""
    k, max_steps, tol, words = scalars

    def solve_one(one: tuple[Array, Array, Array | None]) -> tuple[Any, ...]:
        amplitudes, measured, x0 = one
        problem = make_problem(operator, amplitudes, k, max_sparsity=bound, measured=measured, field=field)
        result = run(solver, problem, as_key(words), x0, max_steps=max_steps, tol=tol)
        return *result, evidence(problem, result.x, result.residual)

    problems = len(batch[0])
    if problems == 1:
        return jax.tree.map(lambda leaf: leaf[None], solve_one(jax.tree.map(lambda leaf: leaf[0], batch)))
    widest = _SIDE_BY_SIDE_ENTRIES // max(operator.shape) if solver.batched else 1
    return lax.map(solve_one, batch, batch_size=min(problems, widest) if widest > 1 else None)


def _findings(
    result: Result,
    weights: np.ndarray,
    readings: inputs.Readings,
    i: int,
    solver: Solver,
    k: int | None,
    field: str,
    operator: Operator,
) -> Findings:
    silent, n = readings.scales[i] == 0, operator.shape[1]
    details = {name: values[i] for name, values in result.details.items()}
    entries = n if k is None else np.count_nonzero(result.x[i])
    ambiguity = ""
    if field == "complex" and not is_complex(operator.dtype):
        ambiguity = "A is real, so x and its conjugate give the same data. Use field 'real' if x is real."
    elif operator.hides_shifts and len(operator.signal_shape) == 1 and k is None:
        ambiguity = "Many dense signals share their one-dimensional Fourier magnitudes. Give the sparsity."
    elif details.get("rank", n) < min(n, readings.measured[i].sum()) - 0.75:
        ambiguity = "The columns of A are linearly dependent, so many signals give the same data."
    return Findings(
        status=Status.CONVERGED if silent else Status.from_code(result.status[i]),
        residual=0.0 if silent else float(result.residual[i]),
        evidence=float(np.nan_to_num(weights[i])),
        agreement=int(details.get("agreement", 1)),
        leftover=bool(details.get("leftover", False)),
        measurements=int(readings.measured[i].sum()),
        unknowns=int(2 * entries - 1 if field == "complex" else entries),
        ambiguity=ambiguity,
        escalates=isinstance(solver, Auto),
        sparse=k is not None,
    )


def _hints(readings: inputs.Readings, operator: Operator, field: str, data: str) -> tuple[str, ...]:
    """Common slips that would explain a poor fit."""
    has_phases = field == "complex" or is_complex(operator.dtype)
    hints = []
    if not operator.hides_shifts and (hint := data_kind_hint(readings.amplitudes, readings.measured, has_phases, data)):
        hints.append(hint)
    if operator.shape[0] == operator.shape[1]:
        hints.append("A is square: check that it is not transposed. It needs one row for each measurement.")
    return tuple(hints)
