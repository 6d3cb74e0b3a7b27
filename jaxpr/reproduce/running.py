"""Running an experiment: compute or resume its rows, draw its figure, and judge its claims."""

import hashlib
import json
import math
import os
import textwrap
import time
from pathlib import Path
from typing import Any, NamedTuple

import jax
import pandas as pd
from matplotlib.figure import Figure

import jaxpr
from jaxpr._checks import whole_number
from jaxpr.files import atomic_write, safe_file_name
from jaxpr.plots import style
from jaxpr.plots.report import write_csv
from jaxpr.reproduce.claims import UNDECIDED, Claim
from jaxpr.reproduce.experiment import Experiment, select
from jaxpr.sweeps import summarize
from jaxpr.sweeps.describe import describe
from jaxpr.sweeps.store import locked

VERDICTS_FORMAT_VERSION = 1
_DIMENSIONS = ("n", "max_steps")  # With either changed, the paper's numbers no longer apply.


class Report(NamedTuple):
    """`reductions` says how the run fell short of the paper's settings; it is empty if it did not."""

    folder: Path
    rows: pd.DataFrame
    claims: list[Claim]
    reductions: str


def run_experiment(
    experiment: Experiment | str,
    *,
    out: str | Path,
    preset: str = "quick",
    trials: int | None = None,
    scheduler: Any = None,
) -> Report:
    """Fill `out`/ID with the rows, a summary, the figure as PNG and PDF, and the verdicts. Running again resumes."""
    if isinstance(experiment, str):
        experiment, *others = select([experiment])
        if others:
            raise jaxpr.InputError("experiment must be one id; loop over select(...) for a whole paper")
    parts = experiment.parts(preset, None if trials is None else whole_number("trials", trials, 1))
    name = safe_file_name(experiment.id)
    folder, store = Path(out) / name, Path(out) / safe_file_name(experiment.data or experiment.id) / preset
    with locked(store):
        rows, cost = _compute(experiment, parts, store, scheduler)
    folder.mkdir(exist_ok=True)

    printed = experiment.parts("paper")
    reductions = _reductions(parts, printed)
    claims = list(experiment.claims(rows))
    if any(parts[0].get(key) != printed[0].get(key) for key in _DIMENSIONS):
        claims = [claim._replace(verdict=UNDECIDED) for claim in claims]
    figure = experiment.plot(rows)
    _stamp(figure, experiment, reductions)
    for kind in ("png", "pdf"):
        style.save(figure, folder / f"{name}.{kind}")
    with atomic_write(folder / "rows.parquet") as temporary:
        rows.to_parquet(temporary)
    write_csv(_summary(rows, experiment), folder / "summary.csv")
    _write_json(folder / "verdicts.json", {
        "format_version": VERDICTS_FORMAT_VERSION,
        "id": experiment.id,
        "title": experiment.title,
        "preset": preset,
        "trials": parts[0]["trials"],
        "reductions": reductions,
        "notes": experiment.notes,
        **cost,
        "cores": os.cpu_count(),
        "jaxpr_version": jaxpr.__version__,
        "jax_version": jax.__version__,
        "claims": [_claim_record(claim) for claim in claims],
    })  # fmt: skip
    return Report(folder, rows, claims, reductions)


def _compute(
    experiment: Experiment, parts: list[dict[str, Any]], store: Path, scheduler: Any
) -> tuple[pd.DataFrame, dict[str, float]]:
    """The rows, and the time spent on them in this and all earlier runs."""
    ledger = store / "time.json"
    cost = json.loads(ledger.read_text()) if ledger.exists() else {"wall_seconds": 0, "cpu_seconds": 0}
    # A killed run never records its time. The mark that it leaves says that the total is too low.
    _write_json(ledger, cost | {"time_is_partial": True})
    wall, cpu, tables = time.perf_counter(), time.process_time(), []
    try:
        for number, settings in enumerate(parts):
            if experiment.trial is None:
                tables.append(jaxpr.sweep(**settings, out=store / f"part-{number}", scheduler=scheduler))
            else:
                tables += [_one_trial(experiment, settings, trial, store) for trial in range(settings["trials"])]
    finally:
        cost["wall_seconds"] += round(time.perf_counter() - wall)
        cost["cpu_seconds"] += round(time.process_time() - cpu)
        _write_json(ledger, cost)
    rows = pd.concat(tables, ignore_index=True)
    if experiment.trial is None:  # A parameter that only a later part sweeps belongs with the other axes.
        rows = rows[sorted(rows, key=lambda name: name in tables[0].loc[:, "trial":])]
    return rows, cost


def _one_trial(experiment: Experiment, settings: dict[str, Any], trial: int, store: Path) -> pd.DataFrame:
    assert experiment.trial is not None
    definition = describe({name: value for name, value in settings.items() if name != "trials"})
    path = store / f"{hashlib.blake2b(definition.encode(), digest_size=6).hexdigest()}-{trial:05d}.parquet"
    try:
        return pd.read_parquet(path)
    except (OSError, ValueError):  # Not computed yet, or damaged.
        with atomic_write(path) as temporary:
            experiment.trial(settings, trial).assign(trial=trial).to_parquet(temporary)
        return pd.read_parquet(path)


def _reductions(parts: list[dict[str, Any]], printed: list[dict[str, Any]]) -> str:
    found = []
    for ours, theirs in zip(parts, printed, strict=False):
        for name, value in ours.items():
            if name == "trials" and value >= theirs[name]:
                continue
            if describe(value) != describe(theirs.get(name)):
                plain = isinstance(value, int) and isinstance(theirs.get(name), int)
                found.append(f"{name} {value} (paper {theirs[name]})" if plain else f"other {name}")
    return ", ".join(dict.fromkeys(found))


def _stamp(figure: Figure, experiment: Experiment, reductions: str) -> None:
    width = int(figure.get_figwidth() * 10)
    lines = textwrap.wrap(style.plain(f"{experiment.id}: {experiment.title}"), width)
    figure.suptitle("\n".join([*lines, figure.get_suptitle()]).strip(), fontsize=11)
    if reductions:
        figure.supxlabel(textwrap.fill(style.plain(f"Reduced: {reductions}"), width), fontsize=9, style="italic")


def _summary(rows: pd.DataFrame, experiment: Experiment) -> pd.DataFrame:
    """A sweep's cells; for other work, the medians for each combination of its text columns."""
    if experiment.trial is None:
        return summarize(rows)
    labels = [name for name in rows if isinstance(rows[name].iloc[0], str)]
    numbers = rows.drop(columns="trial").select_dtypes(["number", "bool"])
    return numbers.groupby([rows[name] for name in labels] or (lambda _: 0)).median().reset_index(drop=not labels)


def _claim_record(claim: Claim) -> dict[str, Any]:
    figures = {name: value if math.isfinite(value) else None for name, value in claim.ours._asdict().items()}
    return {**claim._asdict(), "ours": str(claim.ours), **figures}


def _write_json(path: Path, content: dict[str, Any]) -> None:
    with atomic_write(path) as temporary:
        temporary.write_text(json.dumps(content, indent=1, ensure_ascii=False) + "\n", encoding="utf-8")
