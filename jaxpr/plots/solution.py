"""A recovered signal, and how well it fits the data."""

from typing import Any

import numpy as np
from matplotlib.figure import Figure

from jaxpr.front_door import Solution
from jaxpr.operators import Operator
from jaxpr.plots import style

_MOST_POINTS = 20_000


def plot_solution(A: Any, y: Any, solution: Solution, data: str = "amplitude", title: str = "") -> Figure:
    """The signal (as an image, if there are many or it has two dimensions), and fitted against measured amplitudes."""
    x, readings = solution.x, np.maximum(np.asarray(y, float), 0).ravel()
    columns = x.reshape(len(x), -1)
    fitted = np.abs(np.stack([A @ column for column in columns.T], axis=1)).ravel()
    measured = np.sqrt(readings) if data == "intensity" else readings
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
    stride = max(1, len(fitted) // _MOST_POINTS)
    axes[-1].plot(measured[::stride], fitted[::stride], ".", markersize=3, alpha=0.4, rasterized=True)
    axes[-1].axline((0, 0), slope=1, color="black", linewidth=0.8)
    axes[-1].set(xlabel="measured amplitude", ylabel="fitted amplitude |A x|")
    verdict = f"{style.solver_title(solution.solver)}, residual {np.median(solution.residual):.2g}"
    figure.suptitle(style.plain(f"{title}: {verdict}" if title else verdict), fontsize=11)
    return figure
