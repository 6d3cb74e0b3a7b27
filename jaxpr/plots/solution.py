"""A recovered signal, and how well it fits the data."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from jaxpr.front_door import Solution
from jaxpr.front_door.inputs import as_numbers
from jaxpr.operators import Operator
from jaxpr.plots import style

_MOST_POINTS = 20_000


def plot_solution(A: Any, y: Any, solution: Solution, data: str = "amplitude", title: str = "") -> Figure:
    """The signal (as an image, if there are many or it has two dimensions), and fitted against measured amplitudes.

    Outliers and clipped readings are marked, and the fitted amplitudes include any background.
    """
    x = solution.x
    columns = x.reshape(len(x), -1)
    is_image = isinstance(A, Operator) and len(A.signal_shape) == 2 and x.ndim == 1
    shown = x.reshape(A.signal_shape) if is_image else x[:, 0] if columns.shape[1] == 1 and x.ndim == 2 else x
    parts = {"x": shown}
    if np.iscomplexobj(x):
        parts = {"|x|": np.abs(shown), "phase of x (rad)": np.where(shown == 0, np.nan, np.angle(shown))}
    figure, axes = style.panels(len(parts) + 1)
    for panel, (name, values) in zip(axes, parts.items(), strict=False):
        if values.ndim == 2:
            colours = "twilight" if name.startswith("phase") else "cividis"
            figure.colorbar(panel.imshow(values, aspect="auto", cmap=colours, interpolation="nearest"), label=name)
            panel.set(xlabel="column" if is_image else "problem", ylabel="row" if is_image else "entry")
            panel.grid(False)
        else:
            where = np.flatnonzero(np.nan_to_num(values))
            panel.vlines(where, 0, values[where], linewidth=0.8)
            panel.plot(where, values[where], "o", markersize=3)
            panel.hlines(0, -0.5, len(values) - 0.5, color="black", linewidth=0.6)
            panel.set(xlabel="entry", ylabel=name)
    _plot_fit(axes[-1], A, y, solution, data)
    verdict = f"{style.solver_title(solution.solver)}, residual {np.median(solution.residual):.2g}"
    verdict += f", estimated error {np.median(solution.estimated_error):.2g}"
    verdict += (
        ""
        if np.all(solution.trustworthy)
        else ", in doubt"
        if np.ndim(solution.trustworthy) == 0
        else ", some in doubt"
    )
    figure.suptitle(style.plain(f"{title}: {verdict}" if title else verdict), fontsize=11)
    return figure


def _plot_fit(panel: Axes, A: Any, y: Any, solution: Solution, data: str) -> None:
    columns, power = solution.x.reshape(len(solution.x), -1), 2 if data == "intensity" else 1
    light = np.abs(np.stack([np.ravel(A @ column) for column in columns.T], axis=1)) ** power
    readings = np.maximum(as_numbers("y", y).real.astype(float), 0).reshape(light.shape)
    background = np.reshape(solution.background, (-1, light.shape[1]) if np.ndim(solution.background) else ())
    measured, fitted = readings ** (1 / power), (light + background) ** (1 / power)
    outliers = np.broadcast_to(solution.outliers, np.shape(y)).reshape(light.shape)
    clipped = ~outliers & (readings >= solution.saturation)
    sound = np.flatnonzero(~outliers & ~clipped)[:: max(1, light.size // _MOST_POINTS)]
    panel.plot(measured.flat[sound], fitted.flat[sound], ".", markersize=3, alpha=0.4, rasterized=True)
    # One hot pixel would squeeze all the other readings into a corner.
    edge = 3 * np.nanmax(measured[~outliers], initial=0) or np.inf
    marks = [
        (clipped, "^", "#E69F00", "clipped"),
        (outliers & (measured <= edge), "x", "#D55E00", "set aside"),
        (outliers & (measured > edge), ">", "#D55E00", "set aside, off the scale"),
    ]
    for rows, marker, colour, name in marks:
        if rows.any():
            look = {"markersize": 4, "color": colour, "label": f"{name} ({rows.sum()})", "rasterized": True}
            panel.plot(np.minimum(measured[rows], edge), fitted[rows], marker, **look)
    if outliers.any() or clipped.any():
        panel.legend(fontsize=8, loc="upper left")
    panel.axline((0, 0), slope=1, color="black", linewidth=0.8)
    panel.set(
        xlabel="measured amplitude",
        ylabel="fitted amplitude" + (", with background" if np.any(background) else " |A x|"),
    )
