"""Spending trials where the outcome is in doubt."""

import collections

import pandas as pd

from jaxpr.sweeps.spec import Cell

FIRST_TRIALS = 8


def near_transition(cells: list[Cell], rows: pd.DataFrame, trials: int) -> list[Cell]:
    """The cells that, with their neighbours in m or in k, have both succeeded and failed.

    Only the first `trials` trials count, so a resumed sweep decides as an unbroken one did.
    """
    rates = rows[rows["trial"] < trials].groupby("cell")["success"].mean()
    chosen = set()
    for axis in ("m", "k"):
        curves = collections.defaultdict(list)
        for cell in sorted(cells, key=lambda cell: getattr(cell, axis)):
            curves[cell._replace(**{axis: 0})].append(cell)  # type: ignore[arg-type]
        for curve in curves.values():
            for i, cell in enumerate(curve):
                nearby = [rates[neighbour.identity] for neighbour in curve[max(i - 1, 0) : i + 2]]
                if min(nearby) < 1 and max(nearby) > 0:
                    chosen.add(cell)
    return [cell for cell in cells if cell in chosen]
