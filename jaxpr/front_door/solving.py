"""`solve`: from the user's arrays to a `Solution`."""

import dataclasses
import math
import warnings
from typing import Any

import jax
import numpy as np

from jaxpr._checks import check_parameters, one_of, real_number, whole_number
from jaxpr._numerics import is_complex, key_data
from jaxpr.auto import Auto
from jaxpr.auto.solver import sparsity_bound
from jaxpr.diagnosis.attempt import Attempt, Column
from jaxpr.diagnosis.examination import Examination, Finding
from jaxpr.diagnosis.sensing import Sensing
from jaxpr.errors import DataWarning, InputError
from jaxpr.front_door import inputs, report
from jaxpr.front_door.context import check_context
from jaxpr.front_door.detector import Detector, read_detector
from jaxpr.front_door.fitting import Fitter
from jaxpr.front_door.kept_programs import call_kept
from jaxpr.front_door.solution import Solution
from jaxpr.initializers import Initializer, get_initializer
from jaxpr.likelihoods import Likelihood
from jaxpr.likelihoods.base import DATA_KINDS
from jaxpr.operators import Operator
from jaxpr.problems.problem import FIELDS
from jaxpr.registry import get_solver
from jaxpr.solvers import Solver
from jaxpr.solvers.loop import default_tolerance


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
    noise: str | Likelihood = "auto",
    saturation: float | None = None,
    background: Any = None,
) -> Solution:
    """Recover x, up to a global phase, from y = |A @ x|.

    Args:
        A: a matrix with one row for each measurement, or an operator: ours, SciPy's or PyLops's. There is no
            conjugate.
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
        noise: "auto" fits the amplitudes by least squares, and adopts outliers, clipping or a background if the data
            clearly show one. "gaussian" is the plain fit. Also "gaussian-intensity", "poisson", or an object from
            `jaxpr.likelihoods`; those need solver "auto", since a named solver keeps its paper's loss.
        saturation: the reading at which the detector clips, in y's units. A named solver leaves such readings out.
        background: what the detector reads without light, in y's units: one number, one for each problem, or a
            dark frame. A named solver gets y less that.

    Raises:
        InputError: a `ValueError` that names the argument and the cause. A solver's failure is a status.
    """
    check_context(A, y, measured, x0, solver, sparsity, noise, saturation, background)
    matrix, values = inputs.as_matrix(A), inputs.as_numbers("y", y)
    readings = inputs.read_measurements(values, matrix, one_of("data", data, DATA_KINDS), measured)
    detector = read_detector(noise, saturation, background, readings, data)
    m, n = matrix.shape
    chosen, k = choose(_configure(get_solver(solver), initializer, effort, x0, detector), sparsity, m, n)
    if sparsity is not None and k is None:
        warnings.warn(f"sparsity is not used by {chosen.name}", DataWarning, stacklevel=2)
    field = ("complex" if is_complex(matrix.dtype) else "real") if field is None else one_of("field", field, FIELDS)
    real = inputs.precision_of(matrix, values)
    limit = chosen.default_steps if max_steps is None else whole_number("max_steps", max_steps, 0)
    tolerance = default_tolerance(real) if tol is None else real_number("tol", tol, 0)
    words = key_data("solve", whole_number("seed", seed, 0, 2**64))
    starts = None if x0 is None else _read_start(x0, matrix, len(readings.scales), field)

    with jax.enable_x64(real == np.float64):
        operator, scale = inputs.scaled_operator(matrix, real, dense_signal=k is None)
        fitter = Fitter(
            chosen, Sensing(operator, call_kept), k, field, real, limit, tolerance, words, data == "intensity"
        )
        outcomes, slipped = _solve_columns(fitter, readings, detector, starts, scale)
    notes = report.adopted_faults(outcomes, detector, readings)
    if readings.negative and not slipped:
        message = (
            f"{readings.negative} of {values.size} values of y are negative, as noise can make them, and count as zero"
        )
        warnings.warn(message, DataWarning, stacklevel=2)
    for note in notes:
        warnings.warn(note, DataWarning, stacklevel=2)
    return report.solution(outcomes, notes, readings, chosen.name)


def _solve_columns(
    fitter: Fitter, readings: inputs.Readings, detector: Detector, starts: np.ndarray | None, matrix_scale: float
) -> tuple[list[report.Outcome], bool]:
    """Each column's outcome, and whether any has a slip."""
    scales = np.where(readings.scales > 0, readings.scales, 1)
    given = [
        Column(y, detector.data, *rest)
        for y, *rest in zip(readings.values, readings.amplitudes, readings.measured, strict=True)
    ]
    if fitter.searches:
        columns, likelihoods = given, [detector.likelihood(i, scale) for i, scale in enumerate(scales)]
    else:
        columns, likelihoods = (
            [detector.removed_from(column, i, scales[i]) for i, column in enumerate(given)],
            [None] * len(given),
        )
    if starts is not None:
        starts = (starts / (scales / matrix_scale)[:, None]).astype(fitter.dtype)
    examine, outcomes, slipped = Examination(fitter), [], False
    for i, attempt in enumerate(fitter.attempts(columns, starts, likelihoods)):
        attempt, finding = _examined(fitter, examine, columns[i], attempt, likelihoods[i])
        stated = None if detector.backgrounds is None else detector.backgrounds[i], detector.ceiling
        scale = readings.scales[i]
        outcomes.append(report.outcome(given[i], attempt, finding.verdict, scale, scale / matrix_scale, stated))
        slipped |= finding.slipped
    return outcomes, slipped


def _examined(
    fitter: Fitter, examine: Examination, column: Column, attempt: Attempt, likelihood: Likelihood | None
) -> tuple[Attempt, Finding]:
    """The finding, and the attempt that it leaves standing."""

    def polished(start: np.ndarray, solver: Solver) -> Attempt:
        once = dataclasses.replace(fitter, solver=solver, max_steps=1)
        return next(once.attempts([column], start[None], [likelihood]))._replace(steps=attempt.steps)

    finding = examine(column, attempt)
    if fitter.searches and finding.verdict.twin is not None and not attempt.exact:
        # Where A is nearly symmetric, the search may have found the twin of the signal, which fits nearly as well.
        other = polished(finding.verdict.twin, fitter.solver)
        if other.misfit < attempt.misfit:
            attempt = other._replace(agreement=attempt.agreement, status=attempt.status)
            finding = examine(column, attempt)
    if finding.slipped and attempt.faults.adopted:  # Those faults only stood in for the slip.
        attempt = polished(attempt.x, fitter.solver.replace(adopt_faults=False))
    return attempt, finding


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


def _configure(
    solver: Solver, initializer: str | Initializer | None, effort: int | None, x0: Any, detector: Detector
) -> Solver:
    if isinstance(solver, Auto) and not detector.adopts_faults:
        solver = solver.replace(adopt_faults=False)
    elif detector.noise is not None and not isinstance(solver, Auto):
        raise InputError(f"noise applies to solver 'auto': {solver.name} keeps its own loss")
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
