"""`jaxpr solve`."""

import contextlib
import warnings
from pathlib import Path
from typing import TYPE_CHECKING, Any

from click import argument, command, option, pass_obj

from jaxpr.cli import summaries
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
@option(
    "--noise", default="auto", show_default=True, help="Or 'gaussian' (a plain fit), 'gaussian-intensity', 'poisson'."
)
@option("--read-noise", type=float, help="With --noise poisson: the camera's read noise, in y's units.")
@option("--gain", type=float, help="With --read-noise: what one photon adds to y.")
@option("--saturation", type=float, help="The reading at which the detector clips.")
@option("--background", metavar="LEVEL", help="What is read without light: a number, or a dark frame's name or file.")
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
    noise: str,
    read_noise: float | None,
    gain: float | None,
    background: str | None,
    **options: Any,
) -> None:
    """Recover x from a FILE of measurements (.npy, .npz, .mat, HDF5, CSV or text)."""
    from jaxpr import files

    loaded = files.load_problem(file, matrix, measurements)
    inputs, options["background"] = list(loaded.inputs), background and _number_or_none(background)
    if background and options["background"] is None:
        options["background"], source = files.load_array(file, background)
        inputs.append(source)
    files.check_output(out, inputs)
    if plot is not None:
        files.check_output(plot, inputs, (".png", ".pdf", ".svg"))
    if sparsity not in (None, "auto") and not str(sparsity).removeprefix("-").isdecimal():
        raise InputError(f"--sparsity must be a whole number or 'auto', got {sparsity!r}")

    from jaxpr.front_door.kept_programs import keeping_programs

    data = "intensity" if intensity else "amplitude"
    k = sparsity if sparsity in (None, "auto") else int(str(sparsity))
    options |= {"sparsity": k, "data": data, "noise": _noise(noise, read_noise, gain, intensity)}
    with keeping_programs() if own_process else contextlib.nullcontext():
        solution = _solve(loaded.matrix, loaded.measurements, options)
    figures = summaries.figures(solution)
    arrays = {"uncertainty": solution.uncertainty, "outliers": solution.outliers, "background": solution.background}
    files.write_solution(out, solution.x, figures | arrays)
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
    print(summaries.as_json(summary) if as_json else summaries.as_text(summary))


def _solve(matrix: Any, measurements: Any, options: dict[str, Any]) -> "Solution":
    """Without the warnings that the summary repeats as advice."""
    import jaxpr

    advice: tuple[str, ...] = ()
    try:
        with warnings.catch_warnings(record=True) as seen:
            solution = jaxpr.solve(matrix, measurements, **options)
        advice = solution.advice
    finally:
        for warning in seen:
            if str(warning.message) not in advice:
                warnings.showwarning(warning.message, warning.category, warning.filename, warning.lineno)
    return solution


def _noise(name: str, read_noise: float | None, gain: float | None, intensity: bool) -> Any:
    if read_noise is None and gain is None:
        return name
    if name != "poisson" or not intensity:
        raise InputError("--read-noise and --gain describe photon counts; add --noise poisson and --intensity")
    from jaxpr.likelihoods import Poisson

    return Poisson(1.0 if gain is None else gain, read_noise or 0.0)


def _number_or_none(text: str) -> float | None:
    try:
        return float(text)
    except ValueError:
        return None
