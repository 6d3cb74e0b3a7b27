"""The fixed points of state evolution, from its two halves.

Message passing sees x through Gaussian noise of precision r, and denoises it to a mean squared error E. The
matrix turns that into a doubt v about each (A x)ᵢ, of which the reading removes a share s. With α = m/n,

    1/v = 1/E − r/M,    where M is infinite for a Gaussian matrix and max(α, 1) for a Haar one,

and r grows for as long as the readings supply more than the estimate uses: α s(v) > r E(r).
"""

from typing import NamedTuple

import numpy as np
from scipy.integrate import cumulative_trapezoid
from scipy.special import log_expit

from jaxpr.theory.readings import Resolved
from jaxpr.theory.signal import Denoising

_TINY = 1e-100


class Path(NamedTuple):
    """The states from ignorance to the exact answer, at one m/n."""

    error: np.ndarray
    log_doubt: np.ndarray
    supplied: np.ndarray
    used: np.ndarray

    @property
    def margin(self) -> np.ndarray:
        """Positive where the iteration advances."""
        return np.log(self.supplied / self.used)

    def first_stop(self) -> int:
        """The first state that the iteration does not pass, or the number of states if it passes all."""
        return int(np.argmax(np.append(self.margin, 0) <= 0))

    def best_stop(self) -> int:
        """The same for the fixed point that holds the posterior's mass: that of least replica potential."""
        advances = self.margin > 0
        if advances[-1]:  # The potential falls without bound as the error vanishes.
            return len(advances)
        stops = np.flatnonzero(~advances & np.append(True, advances[:-1]))
        potential = cumulative_trapezoid(self.supplied - self.used, self.log_doubt, initial=0)
        return int(stops[np.argmin(potential[stops])])

    def error_at(self, stop: int) -> float:
        """The mean squared error at the fixed point just before that state."""
        if stop in (0, len(self.error)):
            return float(stop == 0)
        around = [stop, stop - 1]
        return float(np.exp(np.interp(0, self.margin[around], np.log(self.error[around]))))


def path(ratio: float, ensemble: str, signal: Denoising, resolved: Resolved) -> Path:
    echo = signal.precision / max(ratio, 1) if ensemble == "haar" else 0
    # The difference is 1/v − 1. A square Haar matrix and a dense prior cancel it, to rounding.
    logits = -np.log(np.maximum(signal.overlap / signal.error - echo, _TINY))
    return Path(signal.error, log_expit(logits), ratio * resolved(logits), signal.precision * signal.error)
