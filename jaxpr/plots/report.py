"""The summaries and plots that go beside a sweep's rows."""

from pathlib import Path

import numpy as np
import pandas as pd

from jaxpr.files import atomic_write, csv_text
from jaxpr.plots import style
from jaxpr.plots.sweep import plot_convergence, plot_noise, plot_phase_diagram, plot_success
from jaxpr.registry import label
from jaxpr.sweeps import detector, summarize, transitions


def write_csv(table: pd.DataFrame, path: Path) -> None:
    def as_text(value: object) -> object:
        return csv_text(value) if isinstance(value, str) else value

    table = table.assign(**{name: table[name].map(as_text) for name in table if table[name].dtype.kind == "O"})
    with atomic_write(path) as temporary:
        table.rename(columns=as_text).to_csv(temporary, index=False, float_format="%.6g")


def write_report(
    rows: pd.DataFrame, folder: Path, kind: str = "png", theory: bool = False, points: pd.DataFrame | None = None
) -> list[Path]:
    """Write the two summaries and every plot that the rows allow, and return their paths.

    `points` are the rows' `transitions`, if they are at hand.
    """
    figures = {"success": plot_success(rows, theory=theory)}
    if rows["m"].nunique() > 1 and rows["k"].nunique() > 2:
        figures["phase"] = plot_phase_diagram(rows, theory=theory)
    if "history" in rows:
        figures["convergence"] = plot_convergence(rows)
    for level in ("snr", "sigma", *reversed(detector.NUMERIC)):
        if level in rows and np.isfinite(rows[level].unique()).sum() > 1:
            figures["noise"] = plot_noise(rows, level, theory=theory)
            break
    written = [folder / "summary.csv", folder / "transitions.csv"]
    for path, table in zip(written, (summarize(rows), transitions(rows) if points is None else points), strict=True):
        write_csv(table.assign(note=[label(name).removeprefix(name).strip(" ()") for name in table["solver"]]), path)
    for name, figure in figures.items():
        written.append(folder / f"{name}.{kind}")
        style.save(figure, written[-1])
    return written
