"""The standard plots of a sweep. Axes that vary and are not drawn become panels."""

import itertools
from collections.abc import Callable, Iterator, Sequence
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import FixedLocator, LogLocator, MaxNLocator, NullLocator

from jaxpr.errors import InputError
from jaxpr.plots import style
from jaxpr.plots import theory as limits
from jaxpr.sweeps.spec import AXES
from jaxpr.sweeps.summary import axis_columns, wilson_interval

_MOST_PANELS = 24
_SMALLEST_ERROR = 1e-17
_BARS = 9  # On one curve of errors.
_QUARTILES = "Bars: quartiles of the trials."
_AXIS_TITLES = {
    "m": "measurements m",
    "k": "nonzeros k",
    "n": "signal length n",
    "snr": "SNR (dB)",
    "sigma": "noise deviation σ",
    "photons": "photons a reading",
    "read_noise": "read noise (photons)",
    "background": "dark level over the mean intensity",
    "saturation": "ceiling over the mean intensity",
    "outliers": "share of outliers",
    "dead": "share of dead pixels",
}

Painter = Callable[[Axes, pd.DataFrame, dict[str, Any]], None]
Overlay = Callable[[Axes, pd.DataFrame], None]


def plot_success(
    rows: pd.DataFrame, x: str | None = None, by: Sequence[str] | None = None, *, theory: bool = False
) -> Figure:
    """Success rates with 95% Wilson intervals, against `x` (by default m), one curve for each value of `by`.

    With `theory`, a plot against m, k or n also shows the thresholds of `jaxpr.theory`.
    """
    along = x or next((name for name in ("m", "k", "n", "snr", "sigma") if name in _varying(rows)), "m")

    def paint(panel: Axes, curve: pd.DataFrame, look: dict[str, Any]) -> None:
        cells = curve.groupby(along)["success"]
        successes, trials = cells.sum(), cells.size()
        panel.plot(trials.index, successes / trials, **look)
        style.add_bars(panel, trials.index, *wilson_interval(successes.to_numpy(), trials.to_numpy()), look)
        panel.set(xlabel=_AXIS_TITLES.get(along, style.plain(along)), ylabel="success rate", ylim=(-0.03, 1.03))

    def overlay(panel: Axes, part: pd.DataFrame) -> None:
        for label, problem in _problems(limits.covered(part), limits.SHAPE, along):
            limits.draw_thresholds(panel, problem, along, label)

    theory = theory and along in ("m", "k", "n")
    figure = _curves(rows, [along], by, paint, "Bars: 95% Wilson intervals.", overlay if theory else None)
    _explain_theory(figure, limits.THRESHOLDS_NOTE)
    drawn = np.concatenate([line.get_xdata() for panel in figure.axes for line in panel.get_lines()])
    if along == "m" and drawn.max() >= 10 * drawn.min():  # Or the transition would be a sliver.
        ticks = LogLocator(subs=(1, 2, 5)).tick_values(drawn.min(), drawn.max())
        ticks = [tick for tick in ticks if drawn.min() / 1.1 <= tick <= drawn.max() * 1.1]  # Each is slow to make.
        for panel in figure.axes:
            panel.set_xscale("log")
            panel.xaxis.set(major_locator=FixedLocator(ticks), major_formatter="{x:g}", minor_locator=NullLocator())
    style.label_outer_panels(figure.axes)
    return figure


def plot_convergence(
    rows: pd.DataFrame,
    by: Sequence[str] | None = None,
    average: str = "median",
    label: str = "relative error",
) -> Figure:
    """The "median" (with its quartiles) or the "mean" of the recorded errors against the step.

    A trial that has stopped keeps its last error.
    """
    if "history" not in rows:
        raise InputError("these rows have no histories; run the sweep with history=True")

    def paint(panel: Axes, curve: pd.DataFrame, look: dict[str, Any]) -> None:
        errors = np.clip(history_matrix(curve), _SMALLEST_ERROR, 1e30)
        low, middle, high = np.percentile(errors, [25, 50, 75], axis=0)
        panel.semilogy(middle if average == "median" else errors.mean(axis=0), markevery=0.12, **look)
        if average == "median":
            steps = np.linspace(0, len(low) - 1, _BARS).astype(int)
            style.add_bars(panel, steps, low[steps], high[steps], look)
        panel.set(xlabel="step", ylabel=f"{average} {label}")
        panel.xaxis.set_major_locator(MaxNLocator(6, integer=True))

    figure = _curves(rows, [], by, paint, _QUARTILES if average == "median" else "")
    for panel in figure.axes:  # A diverging curve must not flatten the others.
        panel.set_ylim(top=min(panel.get_ylim()[1], 10))
    return figure


def history_matrix(rows: pd.DataFrame) -> np.ndarray:
    """The histories as one row a trial, each continued at its last value to the length of the longest."""
    longest = max(map(len, rows["history"]))
    return np.array([np.pad(errors, (0, longest - len(errors)), mode="edge") for errors in rows["history"]])


def plot_noise(
    rows: pd.DataFrame,
    x: str = "snr",
    by: Sequence[str] | None = None,
    label: str = "relative error",
    *,
    theory: bool = False,
) -> Figure:
    """The median error, with its quartiles, against the noise level `x`, or another of the detector's axes.

    With `theory`, it also shows the error that `jaxpr.theory` predicts.
    """

    def paint(panel: Axes, curve: pd.DataFrame, look: dict[str, Any]) -> None:
        errors = curve["error"].clip(_SMALLEST_ERROR, 1e30).groupby(curve[x])
        panel.semilogy(errors.median(), **look)
        style.add_bars(panel, errors.median().index, errors.quantile(0.25), errors.quantile(0.75), look)
        panel.set(xlabel=_AXIS_TITLES[x], ylabel=f"median {label}", xscale="log" if x == "photons" else "linear")

    def overlay(panel: Axes, part: pd.DataFrame) -> None:
        for name, problem in _problems(limits.covered(part, with_noise=True), limits.SHAPE + limits.NOISE, x):
            limits.draw_errors(panel, problem, x, name)

    figure = _curves(rows[np.isfinite(rows[x])], [x], by, paint, _QUARTILES, overlay if theory else None)
    _explain_theory(figure, limits.ERRORS_NOTE)
    return figure


def plot_phase_diagram(rows: pd.DataFrame, *, theory: bool = False) -> Figure:
    """Success rates over m and k, one panel a solver, with the 50% contour and, with `theory`, the thresholds."""
    if rows["m"].nunique() < 2 or rows["k"].nunique() < 2:
        raise InputError("a phase diagram needs at least two values of m and two of k")
    figure, parts = _split_panels(rows, ["m", "k"])
    for panel, part in parts:
        rates = part.pivot_table(index="k", columns="m", values="success", aggfunc="mean").astype(float)
        mesh = panel.pcolormesh(rates.columns, rates.index, rates, cmap="cividis", vmin=0, vmax=1, shading="nearest")
        if min(rates.shape) > 1 and np.nanmin(rates) < 0.5 < np.nanmax(rates):
            for colour, width in (("black", 3), ("white", 1.5)):
                panel.contour(rates.columns, rates.index, rates, [0.5], colors=colour, linewidths=width)
        panel.set(xlabel=_AXIS_TITLES["m"], ylabel=_AXIS_TITLES["k"])
        panel.yaxis.set_major_locator(MaxNLocator(6, integer=True))
        panel.grid(False)
        if theory and len(limits.covered(part)):
            limits.draw_boundaries(panel, part)
    style.add_legend(figure)
    _explain_theory(figure, limits.THRESHOLDS_NOTE)
    figure.colorbar(mesh, ax=figure.axes, label="success rate (line: 50%)")
    return figure


def _problems(rows: pd.DataFrame, columns: Sequence[str], along: str) -> Iterator[tuple[str, pd.DataFrame]]:
    """A panel's rows in groups that share one theory, each with the words that tell it from the others."""
    if len(rows):
        for values, part in _groups(rows, [name for name in _varying(rows) if name in columns and name != along]):
            yield f", {_caption(values)}" if values else "", part


def _explain_theory(figure: Figure, note: str) -> None:
    if any(str(line.get_gid()).startswith("theory: ") for panel in figure.axes for line in panel.get_lines()):
        style.add_note(figure, note)


def _varying(rows: pd.DataFrame) -> list[str]:
    names = [name for name in axis_columns(rows) if rows[name].nunique(dropna=False) > 1]
    return [name for name in names if name != "k" or (rows["k"] != rows["n"]).any()]


def _caption(values: dict[str, Any]) -> str:
    def part(name: str, value: Any) -> str:
        if name == "solver":
            return style.solver_title(value)
        if name == "find_k":
            return "k unknown" if value else ""
        if pd.isna(value) or (name == "snr" and np.isinf(value)):
            return "no noise" if name == "snr" else ""
        if isinstance(value, str):
            return value if name == "field" else f"{name.replace('_', ' ')} {value}"
        return f"SNR {value:g} dB" if name == "snr" else f"{name.replace('_', ' ')} = {value:g}"

    return ", ".join(filter(None, itertools.starmap(part, values.items())))


def _groups(rows: pd.DataFrame, names: list[str]) -> Iterator[tuple[dict[str, Any], pd.DataFrame]]:
    if not names:
        yield {}, rows
        return
    for key, part in rows.groupby(names, dropna=False, sort=False):
        yield dict(zip(names, key, strict=True)), part


def _split_panels(rows: pd.DataFrame, drawn: list[str]) -> tuple[Figure, list[tuple[Axes, pd.DataFrame]]]:
    if rows.empty:
        raise InputError("there are no rows to plot")
    varying = _varying(rows)
    parts = list(_groups(rows, [name for name in varying if name not in drawn]))
    shown = [parts[i] for i in np.linspace(0, len(parts) - 1, min(len(parts), _MOST_PANELS)).round().astype(int)]
    figure, axes = style.panels(len(shown))
    for panel, (values, _) in zip(axes, shown, strict=True):
        panel.set_title(style.plain(_caption(values)), fontsize=10, y=1)  # A given y saves a search for it.
    fixed = [name for name in ("solver", "field", "n", "m", "k") if rows[name].nunique() == 1 and name not in drawn]
    fixed = [name for name in fixed if name != "k" or (rows["k"] != rows["n"]).any()]
    counts = rows.groupby(axis_columns(rows), dropna=False).size()
    trials = f"{counts.min()} to {counts.max()}" if counts.nunique() > 1 else f"{counts.max()}"
    omitted = f"; {len(shown)} of {len(parts)} panels" if len(shown) < len(parts) else ""
    figure.suptitle(
        style.plain(f"{_caption({name: rows[name].iloc[0] for name in fixed})}; {trials} trials{omitted}"),
        fontsize=11,
    )
    return figure, [(panel, part) for panel, (_, part) in zip(axes, shown, strict=True)]


def _curves(
    rows: pd.DataFrame,
    along: list[str],
    by: Sequence[str] | None,
    paint: Painter,
    note: str,
    overlay: Overlay | None = None,
) -> Figure:
    if by is None:
        by = ["solver", *(name for name in axis_columns(rows) if name not in (*AXES, *along))]
    by = list(by)
    figure, parts = _split_panels(rows, along + by)
    series = {_caption(values): values for values, _ in _groups(rows, by)}
    if "solver" in by and (rows["solver"].nunique() > 1 or len(series) == 1):
        looks = style.solver_looks([values["solver"] for values in series.values()])
    else:
        looks = [style.series_look(i) for i in range(len(series))]
    look_of = dict(zip(series, looks, strict=True))
    for panel, part in parts:
        for values, curve in _groups(part, by):
            paint(panel, curve, {**look_of[_caption(values)], "gid": _caption(values)})
        if overlay:
            overlay(panel, part)
    style.add_legend(figure)
    if note:
        style.add_note(figure, note)
    return figure
