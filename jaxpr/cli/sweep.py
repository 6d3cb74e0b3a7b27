"""`jaxpr sweep` and `jaxpr plot`."""

import sys
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from typer import Argument, Exit, Option

from jaxpr.errors import InputError, unknown_name

if TYPE_CHECKING:
    import pandas as pd

Text = str | None
_MOST_LINES = 40
_KINDS = ("png", "pdf", "svg")


def sweep(
    out: Annotated[Path, Option(help="The folder for the rows. Running again resumes or extends it.")],
    spec: Annotated[Path | None, Argument(help="A TOML file with the options below. Flags override it.")] = None,
    solvers: Annotated[Text, Option(help="Names, such as spaf,sparta.")] = None,
    n: Annotated[Text, Option(help="Signal lengths.")] = None,
    m: Annotated[Text, Option(help="Numbers of measurements.")] = None,
    k: Annotated[Text, Option(help="Numbers of nonzeros. Leave it out for a dense signal.")] = None,
    assumed_k: Annotated[Text, Option(help="What solvers are told: counts, 'true' or 'auto'.")] = None,
    field: Annotated[Text, Option(help="real (default), complex or both, with a comma.")] = None,
    signal: Annotated[Text, Option(help="gaussian (default), sign, power-law, block.")] = None,
    ensemble: Annotated[Text, Option(help="gaussian (default), rademacher, correlated, coded-diffraction.")] = None,
    snr: Annotated[Text, Option(help="Noise levels in dB.")] = None,
    sigma: Annotated[Text, Option(help="Noise deviations.")] = None,
    noise_on: Annotated[Text, Option(help="amplitude (default) or intensity.")] = None,
    parameter: Annotated[list[str] | None, Option(metavar="NAME=VALUES", help="Such as spaf.tau=0.5,1.")] = None,
    trials: Annotated[int | None, Option(help="Problems in each cell (default 100).")] = None,
    adaptive: Annotated[bool, Option("--adaptive", help="Spend trials near the transition only.")] = False,
    seed: Annotated[int | None, Option(help="Fixes the problems (default 0).")] = None,
    max_steps: Annotated[int | None, Option(help="The step limit. By default each solver's own.")] = None,
    tol: Annotated[float | None, Option(help="Stop at this relative movement.")] = None,
    dtype: Annotated[Text, Option(help="float64 (default) or float32.")] = None,
    threshold: Annotated[float | None, Option(help="Success is an error under this (default 1e-5).")] = None,
    history: Annotated[bool, Option("--history", help="Record the error after each step.")] = False,
    scheduler: Annotated[Text, Option(metavar="ADDRESS", help="Run on this Dask scheduler's workers.")] = None,
    memory: Annotated[float | None, Option(metavar="GB", help="The budget. By default half of what is free.")] = None,
    batch: Annotated[int | None, Option(help="Trials side by side on each device.")] = None,
) -> None:
    """Run solvers over a grid of random problems. Axes take 10,20 or start:stop:step, stop included."""
    given = dict(locals())
    import dataclasses

    from jaxpr import sweeps

    names = [option.name for option in dataclasses.fields(sweeps.SweepSpec)]
    options = {name: given[name] for name in names if given.get(name) is not None and given[name] is not False}
    if parameter:
        options["parameters"] = dict(map(_parameter_axis, parameter))
    grid = sweeps.SweepSpec.from_options(options) if spec is None else sweeps.read_spec(spec, **options)
    try:
        budget = None if memory is None else memory * 1e9
        sweeps.run_sweep(grid, out=out, scheduler=scheduler, memory=budget, batch=batch)
    except KeyboardInterrupt:
        print(f"interrupted: finished chunks are in {out}. Run the same command to resume.", file=sys.stderr)
        raise Exit(130) from None
    plot(out)


def plot(
    folder: Annotated[Path, Argument(help="A sweep's folder.")],
    kind: Annotated[str, Option("--format", help="png, pdf or svg.")] = "png",
) -> None:
    """Redraw a sweep's plots and summaries from its stored rows."""
    from jaxpr.plots.report import write_report
    from jaxpr.sweeps import load_results

    if kind not in _KINDS:
        raise unknown_name("--format", kind, _KINDS)
    rows = load_results(folder)
    written = write_report(rows, folder, kind)
    print(_transition_table(rows))
    print(f"{len(rows)} rows in {folder}; wrote {', '.join(path.name for path in written)}")


def _parameter_axis(text: str) -> tuple[str, str]:
    name, equals, values = text.partition("=")
    if not equals:
        raise InputError(f"--parameter must look like tau=0.5,1 or spaf.tau=0.5:2:0.5, got {text!r}")
    return name.strip(), values


def _transition_table(rows: "pd.DataFrame") -> str:
    from jaxpr.registry import label
    from jaxpr.sweeps.summary import axis_columns, summarize, transitions

    def interval(row: Any, name: str) -> str:
        low, point, high = row[f"{name}_low"], row[name], row[f"{name}_high"]
        return f"{point:.0f} ({low:.0f} to {high:.0f})" if point == point else "off the grid"

    varying = [
        name
        for name in axis_columns(rows)
        if name != "m" and (name == "solver" or rows[name].nunique(dropna=False) > 1)
    ]
    if rows["m"].nunique() == 1:
        shown = summarize(rows)[[*varying, "successes", "trials", "median_error"]]
    else:
        found = transitions(rows)
        points = {f"m at {level}%": found.apply(interval, axis=1, args=(f"m{level}",)) for level in (50, 90)}
        shown = found[varying].assign(**points)
    return shown.assign(solver=shown["solver"].map(label)).to_string(index=False, max_rows=_MOST_LINES, na_rep="")
