"""`jaxpr solve`."""

import collections
import contextlib
import json
import math
from pathlib import Path
from typing import TYPE_CHECKING, Any

from click import argument, command, option, pass_obj

from jaxpr.errors import InputError

if TYPE_CHECKING:
    from jaxpr import Solution


@command(short_help="Recover x from a file of measurements.")
@argument("file", type=Path)
@option("--out", type=Path, required=True, help="Where to write x: .npy, .npz, .mat or .csv.")
@option("--matrix", metavar="NAME_OR_FILE", help="The matrix A, which may be in another file.")
@option("--measurements", metavar="NAME", help="The variable or column that holds y.")
@option("--intensity", is_flag=True, help="y holds |A x|^2, not |A x|.")
@option("--sparsity", metavar="K", help="The most nonzeros in x, or 'auto'.")
@option("--solver", default="auto", show_default=True, help="A name from 'jaxpr list'.")
@option("--field", help="Whether x is 'real' or 'complex'. By default as A.")
@option("--initializer", help="A start in place of the solver's own.")
@option("--effort", type=int, help="For 'auto': the most rounds of extra starts.")
@option("--max-steps", type=int, help="The step limit.")
@option("--tol", type=float, help="Stop at this relative movement.")
@option("--seed", default=0, show_default=True, help="Fixes every random choice.")
@option("--plot", type=Path, help="Draw the signal and the fit: .png, .pdf or .svg.")
@option("--json", "as_json", is_flag=True, help="Print the summary as JSON.")
@pass_obj
def solve(
    own_process: bool,
    file: Path,
    out: Path,
    matrix: str | None,
    measurements: str | None,
    intensity: bool,
    sparsity: str | None,
    plot: Path | None,
    as_json: bool,
    **options: Any,
) -> None:
    """Recover x from a FILE of measurements (.npy, .npz, .mat, HDF5, CSV or text)."""
    from jaxpr import files

    loaded = files.load_problem(file, matrix, measurements)
    files.check_output(out, loaded.inputs)
    if plot is not None:
        files.check_output(plot, loaded.inputs, (".png", ".pdf", ".svg"))
    if sparsity not in (None, "auto") and not str(sparsity).removeprefix("-").isdecimal():
        raise InputError(f"--sparsity must be a whole number or 'auto', got {sparsity!r}")

    import jaxpr
    from jaxpr.front_door.kept_programs import keeping_programs

    data = "intensity" if intensity else "amplitude"
    k = sparsity if sparsity in (None, "auto") else int(str(sparsity))
    with keeping_programs() if own_process else contextlib.nullcontext():
        solution = jaxpr.solve(loaded.matrix, loaded.measurements, sparsity=k, data=data, **options)
    figures = _figures(solution)
    files.write_solution(out, solution.x, figures)
    if plot is not None:
        from jaxpr.plots import plot_solution, style

        style.save(plot_solution(loaded.matrix, loaded.measurements, solution, data, file.name), plot)
    m, n = loaded.matrix.shape
    summary = {
        "matrix": loaded.matrix_name,
        "measurements": loaded.measurements_name,
        "m": m,
        "n": n,
        "data": data,
    }
    summary |= {**figures, "advice": solution.advice, "out": str(out), "plot": plot and str(plot)}
    print(json.dumps(summary | {"residual": _finite_or_none(figures["residual"])}) if as_json else _text(summary))


def _figures(solution: "Solution") -> dict[str, Any]:
    """The solution's figures as plain values: lists, for many problems."""
    import numpy as np

    names = ("steps", "residual", "sparsity", "agreement", "trustworthy")
    status = np.asarray(solution.status, str).tolist()
    return {"solver": solution.solver, "status": status} | {
        name: np.asarray(getattr(solution, name)).tolist() for name in names
    }


def _finite_or_none(value: Any) -> Any:
    """JSON has no NaN."""
    if isinstance(value, list):
        return [_finite_or_none(entry) for entry in value]
    return value if math.isfinite(value) else None


def _text(summary: dict[str, Any]) -> str:
    import numpy as np

    from jaxpr.registry import label

    def spread(name: str) -> str:
        values = np.atleast_1d(summary[name])
        low, middle, high = (
            f"{v:.3g}" if name == "residual" else f"{v:.0f}"
            for v in np.percentile(values, [0, 50, 100], method="nearest")
        )
        return middle if low == high else f"{middle} (median; {low} to {high})"

    trusted, statuses = (
        np.atleast_1d(summary["trustworthy"]),
        collections.Counter(np.atleast_1d(summary["status"]).tolist()),
    )
    many = len(trusted) > 1
    lines = [
        ("matrix", f"{summary['matrix']}, {summary['m']} x {summary['n']}"),
        (
            "measurements",
            f"{summary['measurements']}, as {summary['data']}" + many * f", {len(trusted)} problems",
        ),
        ("solver", label(summary["solver"])),
        ("status", ", ".join(f"{count} {status}" if many else status for status, count in statuses.items())),
        *((name, spread(name)) for name in ("steps", "residual", "sparsity")),
        ("trustworthy", f"{trusted.sum()} of {len(trusted)}" if many else "yes" if trusted[0] else "no"),
        *(("advice", line) for line in summary["advice"]),
        ("wrote", ", ".join(filter(None, (summary["out"], summary["plot"])))),
    ]
    return "\n".join(f"{name:14}{text}" for name, text in lines)
