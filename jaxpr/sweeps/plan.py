"""Which cells share a matrix and a compiled solver, and how much memory that takes."""

import collections
import math
from collections.abc import Callable, Iterable
from typing import Any, NamedTuple

import jax
import numpy as np

from jaxpr.auto import Auto
from jaxpr.errors import InputError
from jaxpr.front_door.solving import choose
from jaxpr.solvers import GradientSolver, Solver
from jaxpr.solvers.projection import ProjectionSolver
from jaxpr.solvers.support import PursuitSolver
from jaxpr.sweeps.definition import traced_fingerprint
from jaxpr.sweeps.detector import settings
from jaxpr.sweeps.drawing import Draw, stored_dtype
from jaxpr.sweeps.kernel import Lane, SolveLanes
from jaxpr.sweeps.memory import size_text
from jaxpr.sweeps.spec import Cell, SweepSpec

_MOST_PROGRAMS_IN_A_PASS = 16
_WIDEST_ON_CPU = 64
_MOST_IN_TURN = 4  # A matrix product costs about as much as this many passes over the stored rows.


class Group(NamedTuple):
    """Cells that one compiled solver serves, with the bytes that one trial of it needs."""

    cells: list[Cell]
    kernel: SolveLanes
    memory: int


class Family(NamedTuple):
    """Cells that share a trial's matrix, with the bytes that one trial needs at its peak."""

    draw: Draw
    groups: list[Group]
    memory: int


class _Entry(NamedTuple):
    cell: Cell
    solver: Solver
    sparsity: int | None
    detector: dict[str, Any]


def plan(spec: SweepSpec, cells: Iterable[Cell], budget: int, on_cpu: bool) -> list[Family]:
    """Arrange the cells for computing, or refuse them if one trial cannot fit in `budget` bytes."""

    def matrix_of(cell: Cell) -> tuple[Any, ...]:
        nested = getattr(spec.ensemble[cell.ensemble], "nested", False)
        return cell.n, cell.field, cell.ensemble, cell.signal, None if nested else cell.m

    return [_family(spec, members, budget, on_cpu) for members in _partition(cells, matrix_of)]


def passes(families: list[Family]) -> list[list[Family]]:
    """The plan in parts of few programs each. A part runs all its trials, and is saved, before the next compiles.

    Taking each trial through more programs than stay in memory would compile them all again for every trial.
    """
    found: list[list[Family]] = []
    room, most_groups = 0, _MOST_PROGRAMS_IN_A_PASS - 1  # Drawing is a program too.
    for family in families:
        for first in range(0, len(family.groups), most_groups):
            groups = family.groups[first : first + most_groups]
            if len(groups) + 1 > room:
                found.append([])
                room = _MOST_PROGRAMS_IN_A_PASS
            found[-1].append(family._replace(groups=groups))
            room -= len(groups) + 1
    return found


def cells_of(families: list[Family]) -> list[Cell]:
    return [cell for family in families for group in family.groups for cell in group.cells]


def _family(spec: SweepSpec, cells: list[Cell], budget: int, on_cpu: bool) -> Family:
    first, m = cells[0], max(cell.m for cell in cells)
    draw = Draw.of(spec, first, m, tuple(sorted({cell.k for cell in cells})))
    matrix = m * first.n * stored_dtype(draw.ensemble, draw.dtype).itemsize if _stores_entries(draw) else 0
    entries = [_entry(spec, cell) for cell in cells]
    groups = [
        _group(spec, draw, members, budget - matrix, on_cpu, stored=matrix > 0)
        for alike in _partition(entries, _program)
        for members in _similar_sizes(alike, on_cpu)
    ]
    memory = matrix + max(matrix, *(group.memory for group in groups))  # Drawing needs a second copy.
    if memory > budget:
        raise InputError(
            f"one trial at n={first.n}, m={m} needs about {size_text(memory)}, but the memory budget is "
            f"{size_text(budget)}. Lower n or m, use float32, or raise `memory`."
        )
    return Family(draw, groups, memory)


def _stores_entries(draw: Draw) -> bool:
    if getattr(draw.ensemble, "nested", False):
        return True
    with jax.enable_x64(True):
        drawn = jax.eval_shape(lambda key: draw.ensemble(key, draw.m, draw.n, draw.dtype), jax.random.key(0))
    return isinstance(drawn, jax.ShapeDtypeStruct)


def _entry(spec: SweepSpec, cell: Cell) -> _Entry:
    return _Entry(
        cell,
        *choose(spec.solver_for(cell), "auto" if cell.find_k else cell.assumed_k or cell.k, cell.m, cell.n),
        settings(cell.detector, spec.likelihood),
    )


def _program(entry: _Entry) -> tuple[Any, ...]:
    """What must be equal for cells to run the same compiled code."""
    cell, (leaves, structure) = entry.cell, jax.tree.flatten((entry.solver, entry.detector))
    wide = isinstance(entry.solver, ProjectionSolver) and cell.m < cell.n
    return structure, tuple(map(np.shape, leaves)), entry.sparsity is None, cell.noisy and cell.noise_on, wide


def _similar_sizes(entries: list[_Entry], on_cpu: bool) -> list[list[_Entry]]:
    """Split where padding to the largest k or m would cost more than another compilation."""
    solver, n = entries[0].solver, entries[0].cell.n
    found = []
    for members in _within_ratio(entries, lambda entry: max(entry.sparsity or 0, 16), 2):
        # One at a time, a lane's passes over A skip the padding, and only its other work pays for it.
        passes_dominate = solver.sparsity == "required" and n >= 32 * max(entry.sparsity or 0 for entry in members)
        ratio = 1.5 if solver.batched or not on_cpu else math.inf if passes_dominate else 2.5
        found += _within_ratio(members, lambda entry: entry.cell.m, ratio)
    return found


def _group(spec: SweepSpec, draw: Draw, entries: list[_Entry], budget: int, on_cpu: bool, stored: bool) -> Group:
    (cell, solver, sparsity, detector), cells = entries[0], [entry.cell for entry in entries]
    height = max(cell.m for cell in cells)
    bound = None if sparsity is None else max(entry.sparsity or 0 for entry in entries)
    steps = solver.default_steps if spec.max_steps is None else spec.max_steps
    matrix = stored * height * cell.n * draw.dtype.itemsize
    copies = 5 if isinstance(solver, ProjectionSolver) or (isinstance(solver, Auto) and bound is None) else 0
    copies = copies or 2 * isinstance(solver, Auto)
    lane = copies * matrix + (height * (8 * (bound or 0) + 30) + 90 * cell.n) * draw.dtype.itemsize
    in_turn = not solver.batched or (_reads_rows(solver, bound) and len(cells) <= _MOST_IN_TURN)
    widest = (1 if in_turn else _WIDEST_ON_CPU) if on_cpu else len(cells)
    width = max(1, min(widest, len(cells), (budget - matrix) // lane))
    width = math.ceil(len(cells) / math.ceil(len(cells) / width))  # Equal batches.
    by_rows = on_cpu and width == 1 and _reads_rows(solver, bound)
    lanes = [
        Lane(solver, cell.m, draw.counts.index(cell.k), sparsity, (cell.snr, cell.sigma) if cell.noisy else None, own)
        for cell, solver, sparsity, own in entries
    ]
    lanes += lanes[-1:] * (-len(lanes) % width)  # A last, narrower batch would be compiled separately.
    kernel = SolveLanes(
        lanes=jax.tree.map(lambda *leaves: _stack(leaves, spec.dtype), *lanes),
        tol=spec.tol,
        height=height,
        width=width,
        by_rows=by_rows,
        bound=bound,
        max_steps=steps,
        noise_on=cell.noise_on,
        field=cell.field,
        history=spec.history,
        code=traced_fingerprint(solver) + traced_fingerprint(detector.get("likelihood")),
    )
    histories = spec.history * len(lanes) * (steps + 1) * 16
    return Group(cells, kernel, (not by_rows) * matrix + width * lane + histories)


def _reads_rows(solver: Solver, bound: int | None) -> bool:
    """Whether the solver takes one vector at a time, and never needs the matrix whole."""
    return isinstance(solver, GradientSolver | PursuitSolver) or (isinstance(solver, Auto) and bound is not None)


def _stack(leaves: tuple[Any, ...], precision: str) -> np.ndarray:
    stacked = np.array(leaves)
    return stacked.astype({"f": precision, "i": "int32"}.get(stacked.dtype.kind, stacked.dtype.name))


def _partition(members: Iterable[Any], key: Callable[[Any], Any]) -> list[list[Any]]:
    parts = collections.defaultdict(list)
    for member in members:
        parts[key(member)].append(member)
    return list(parts.values())


def _within_ratio(entries: list[_Entry], size: Callable[[_Entry], int], ratio: float) -> list[list[_Entry]]:
    """Runs, from the largest down, in which no size is under the first divided by `ratio`."""
    runs: list[list[_Entry]] = []
    for entry in sorted(entries, key=size, reverse=True):
        if not runs or size(entry) * ratio < size(runs[-1][0]):
            runs.append([])
        runs[-1].append(entry)
    return runs
