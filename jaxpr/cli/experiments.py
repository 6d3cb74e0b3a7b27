"""`jaxpr list` and `jaxpr reproduce`."""

import inspect
import sys
from pathlib import Path
from typing import Annotated

from typer import Argument, Exit, Option


def list_all() -> None:
    """List the solvers, the initialisers and the experiments."""
    from jaxpr.initializers import INITIALIZERS
    from jaxpr.registry import SOLVERS, label
    from jaxpr.reproduce import experiments

    print("solvers (* needs the sparsity)")
    for name, solver in SOLVERS.items():
        summary = (inspect.getdoc(solver) or "").partition("\n")[0]
        print(f"  {label(name) + ' *' * (solver.sparsity == 'required'):27}{summary}")
    print(f"\ninitializers\n  {' '.join(INITIALIZERS)}\n\nexperiments")
    for experiment in experiments().values():
        print(f"  {experiment.id:27}{experiment.title}")


def reproduce(
    ids: Annotated[list[str], Argument(metavar="ID...", help="Ids from 'jaxpr list', a paper's name, or 'all'.")],
    out: Annotated[Path, Option(help="Each experiment gets a folder in here. Running again resumes.")],
    preset: Annotated[str, Option(help="smoke (seconds), quick (about a minute) or paper.")] = "quick",
    trials: Annotated[int | None, Option(help="Trials in place of the preset's.")] = None,
    scheduler: Annotated[str | None, Option(metavar="ADDRESS", help="Run sweeps on this Dask scheduler.")] = None,
) -> None:
    """Reproduce published figures and tables, with a verdict on each claim."""
    from jaxpr.reproduce import run_experiment, select

    for experiment in select(ids):
        try:
            report = run_experiment(experiment, out=out, preset=preset, trials=trials, scheduler=scheduler)
        except KeyboardInterrupt:
            print(f"interrupted: finished work is in {out}. Run the same command to resume.", file=sys.stderr)
            raise Exit(130) from None
        print(f"{experiment.id}: {experiment.title} -> {report.folder}")
        if report.reductions:
            print(f"  reduced: {report.reductions}")
        for claim in report.claims:
            print(
                f"  {claim.verdict:16}{claim.statement} [paper: {claim.paper}; ours: {claim.ours}]",
                flush=True,
            )
