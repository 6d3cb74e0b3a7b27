"""solvephase's side of the dense problems: each of its fast methods, run to the accuracy that counts as exact here."""

import functools
from typing import Any

import solvephase

from benchmarks import workloads as w

# Its own starts take 100 or 200 power iterations, and far fewer will do here.
_METHODS: dict[str, dict[str, Any]] = {
    "raf": {"method": "raf"},
    "taf": {"method": "taf"},
    "lbfgs": {"method": "lbfgs"},
    "lbfgs, short start": {"method": "lbfgs", "power_iterations": 25},
    "raf, short start": {"method": "raf", "power_iterations": 25},
}


def against_solvephase(kind: str) -> dict[str, Any]:
    times: dict[str, list[float]] = {name: [] for name in _METHODS}
    errors = dict.fromkeys(_METHODS, 0.0)
    for seed in w.rounds(w.PEER_ROUNDS[kind]):
        sensing, y, x = w.peer_problem(kind, seed)
        operator: Any
        if kind == "matrix":
            operator = solvephase.MatrixOperator(sensing)
        else:  # Its transform is unitary.
            operator, y = solvephase.CodedDiffractionOperator(sensing), y / x.size**0.5
        for name, options in _METHODS.items():
            call = functools.partial(solvephase.wirtinger, operator, y, magnitudes=True, tol=w.EXACT / 10, seed=0)
            seconds, result = w.timed(functools.partial(call, **options))
            times[name].append(seconds)
            errors[name] = max(errors[name], w.error(result.x, x))
    return {"seconds": times, "errors": errors}
