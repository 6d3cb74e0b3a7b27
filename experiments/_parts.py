"""The parts of an experiment: each is one sweep, or one function of a trial number, under a name."""

from typing import Any

from jaxpr.solvers import SPARTA

Part = dict[str, Any]

# Success is an error of 1e-5 or 1e-3, far above float32's rounding, and float32 halves the time.
CURVES: Part = {"dtype": "float32", "tol": 1e-8}
# Run until rounding stops the iterate, so that the histories reach 1e-15.
TO_ROUNDING: Part = {"history": True, "tol": 1e-17}
# SPARTA's paper recommends a step of 1, and its authors' code has 0.9 for complex data.
SHORTER_SPARTA: dict[str, Any] = {"sparta, step 0.9": SPARTA(step_size=0.9)}


def part(name: str, *shared: Part, **own: Any) -> Part:
    """Later settings replace earlier ones."""
    return {key: value for settings in (*shared, own) for key, value in settings.items()} | {"part": name}


def named(*names: str) -> dict[str, Any]:
    """Library solvers at their defaults, in a form that joins with labelled ones."""
    return {name: name for name in names}
