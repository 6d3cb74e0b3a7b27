"""The paper that introduces stochastic reweighted phase retrieval (SRPR) and SSVR-OPI."""

import functools
from collections.abc import Iterator
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from jaxpr.initializers import SSVROPI, VROPI, PowerMethod
from jaxpr.plots import plot_convergence, plot_noise, plot_success, style
from jaxpr.plots.sweep import history_matrix
from jaxpr.problems import GaussianEnsemble, make_problem
from jaxpr.reproduce import Claim, Experiment
from jaxpr.reproduce.claims import about, above, below, median, rate, where
from jaxpr.solvers import SRPR

from ._common import ALWAYS, CURVES, CURVES_NOTE, SMOKE, decades_per_db, recovers_more, takes_fewer
from ._timing import table_figure, timed

OTHERS = ["twf", "taf", "raf", "staf"]
BASE: dict[str, Any] = {"n": 1000, "max_steps": 1000, "trials": 100, "solvers": ["srpr", *OTHERS]}
SMOKE_DENSE = SMOKE | {"k": None}
METHODS: dict[str, Any] = {"power method": PowerMethod, "VR-OPI": VROPI, "SSVR-OPI": SSVROPI}
FLOOR = 1e-12  # What float32 iterates can show of this error.


def at_the_limit(n: int, field: str) -> int:
    return 2 * n - 1 if field == "real" else 4 * n - 4


@functools.partial(jax.jit, static_argnames=("n", "field"))
def chosen_rows(key: jax.Array, n: int, field: str) -> jax.Array:
    """The sixth of the Gaussian rows best aligned with the signal, at unit norm.

    No direction is special to the rows or to the methods, so the signal is the first axis. Then a row's alignment
    depends on its first entry and the length of the rest, and only the chosen rows need be drawn in full.
    """
    dtype, parts = (np.float32, 1) if field == "real" else (np.complex64, 2)
    m, (first_key, length_key, rest_key) = at_the_limit(n, field), jax.random.split(key, 3)
    firsts = GaussianEnsemble()(first_key, m, 1, dtype)[:, 0]
    lengths = jnp.sqrt(jax.random.chisquare(length_key, parts * (n - 1), (m,), jnp.float32) / parts)
    chosen = jax.lax.top_k(jnp.abs(firsts) / lengths, -(-m // 6))[1]

    def row(i: jax.Array) -> jax.Array:
        rest = GaussianEnsemble()(jax.random.fold_in(rest_key, i), 1, n - 1, dtype)[0]
        whole = jnp.append(firsts[i] / lengths[i], rest / jnp.linalg.norm(rest))
        return whole / jnp.linalg.norm(whole)

    return jax.lax.map(row, chosen, batch_size=16)


@jax.jit
def iterates(method: Any, rows: jax.Array, key: jax.Array) -> jax.Array:
    ones = jnp.ones(len(rows), jnp.float32)
    return method.trace(make_problem(rows, ones), ones, key, lambda v: v)[1]


def start_trial(settings: dict[str, Any], trial: int) -> pd.DataFrame:
    """Each method's error 1 − ‖B w‖²/‖B u‖² after every iteration."""
    matrix_key, start_key = jax.random.split(jax.random.key(trial, impl="philox4x32"))
    rows, count = chosen_rows(matrix_key, settings["n"], settings["field"]), settings["max_steps"]
    paths = [iterates(kind(iterations=count), rows, start_key) for kind in METHODS.values()]
    vectors = np.concatenate(paths).T
    vectors = vectors.astype(np.promote_types(vectors.dtype, np.float64))
    images = np.concatenate([block.astype(vectors.dtype) @ vectors for block in np.array_split(np.asarray(rows), 16)])
    values = np.sum(np.abs(images) ** 2, axis=0) / np.sum(np.abs(vectors) ** 2, axis=0)
    # The best vector in the span of all iterates: they include a Krylov space of dimension 100, so it is u.
    _, sizes, mixes = np.linalg.svd(np.linalg.qr(vectors, mode="r"), full_matrices=False)
    kept = sizes > 1e-9 * sizes[0]
    best = np.linalg.norm(images @ (mixes[kept].conj().T / sizes[kept]), 2) ** 2
    errors = np.maximum(1 - values / best, FLOOR).reshape(len(METHODS), count)
    return pd.DataFrame(
        {
            "case": settings["field"],
            "method": list(METHODS),
            "error": errors[:, -1],
            "history": list(errors),
        }
    )


@functools.lru_cache(maxsize=1)
def any_rows(n: int, field: str) -> jax.Array:
    return chosen_rows(jax.random.key(0, impl="philox4x32"), n, field)


def time_trial(settings: dict[str, Any], trial: int) -> pd.DataFrame:
    """Seconds an epoch. They do not depend on the entries, so the trials share one matrix."""
    rows, count = any_rows(settings["n"], settings["field"]), settings["max_steps"]
    key, methods = jax.random.key(trial, impl="philox4x32"), ["VR-OPI", "SSVR-OPI"]
    seconds = [timed(iterates, METHODS[name](iterations=count), rows, key)[0] / count for name in methods]
    return pd.DataFrame({"case": settings["field"], "method": methods, "seconds": seconds})


def plot_starts(rows: pd.DataFrame) -> Figure:
    figure, axes = style.panels(2)
    for panel, (case, part) in zip(axes, rows.groupby("case", sort=False), strict=True):
        for number, method in enumerate(METHODS):
            errors = np.log10(history_matrix(where(part, method=method)))
            steps, look = np.arange(1, errors.shape[1] + 1), style.series_look(number)
            panel.plot(steps, np.median(errors, axis=0), markevery=0.12, gid=method, **look)
            panel.fill_between(
                steps, *np.percentile(errors, [25, 75], axis=0), color=look["color"], alpha=0.13, linewidth=0
            )
        panel.set(title=case, xlabel="iteration (epoch)", ylabel="median log10 eigenvalue error")
    figure.suptitle(f"{rows['trial'].nunique()} trials")
    style.add_legend(figure)
    return figure


def starts(rows: pd.DataFrame) -> Iterator[Claim]:
    for case, part in rows.groupby("case", sort=False):
        decades = np.log10(part.pivot(index="trial", columns="method", values="error"))
        for other, compare, word in (("VR-OPI", above, "less"), ("power method", below, "more")):
            statement = f"{case}: SSVR-OPI ends {word} accurate than {other} (gap in log10 error)"
            yield compare(statement, median(decades["SSVR-OPI"] - decades[other]), 0)


def plot_start_times(rows: pd.DataFrame) -> Figure:
    seconds = rows.pivot_table("seconds", "method", "case", "median", sort=False)
    return table_figure(seconds.map("{:.4f}".format), f"median seconds an iteration; {rows['trial'].nunique()} trials")


def start_times(rows: pd.DataFrame) -> Iterator[Claim]:
    for case, printed in {"real": 0.813 / 1.129, "complex": 3.043 / 6.240}.items():
        seconds = where(rows, case=case).pivot(index="trial", columns="method", values="seconds")
        ratio = median(seconds["SSVR-OPI"] / seconds["VR-OPI"])
        yield below(f"{case}: time of SSVR-OPI over VR-OPI is under 1", ratio, 1)
        yield about(f"{case}: time of SSVR-OPI over VR-OPI", ratio, printed, printed / 3)


def transition(rows: pd.DataFrame) -> Iterator[Claim]:
    yield above("SRPR's rate at m=1.7n", rate(where(rows, solver="srpr", m=1700)), 0.9)
    yield above("SRPR recovers perfectly at m=1.9n", rate(where(rows, solver="srpr", m=1900)), ALWAYS)
    for name, m in {"twf": 4500, "taf": 3000, "staf": 2300}.items():
        yield above(
            f"{name.upper()} recovers at m={m / 1000:g}n",
            rate(where(rows, solver=name, m=m)),
            0.8,
            "recovers (> 0.8)",
        )
    yield from recovers_more(rows, "srpr", OTHERS)


def convergence_parts(n: int) -> list[dict[str, Any]]:
    """A step of μ for one row is `step_size` = μ n. As in the paper, TWF is left out of the real panel."""
    real = {"srpr": "srpr", "srpr, printed step": SRPR(step_size=2.0 * n)} | {name: name for name in OTHERS[1:]}
    complex = real | {
        "srpr, printed step": SRPR(step_size=6.0 * n),
        "srpr, step 6/n": SRPR(step_size=6.0),
        "twf": "twf",
    }
    return [
        {"field": field, "m": at_the_limit(n, field), "solvers": solvers}
        for field, solvers in (("real", real), ("complex", complex))
    ]


def convergence(rows: pd.DataFrame) -> Iterator[Claim]:
    for field, part in rows.groupby("field", sort=False):
        yield above(
            f"{field}: SRPR recovers with its printed step",
            rate(where(part, solver="srpr, printed step")),
            0.5,
            "yes (> 0.5)",
        )
        for claim in takes_fewer(part, "srpr", OTHERS[field == "real" :], 1e-5):
            yield claim._replace(statement=f"{field}: {claim.statement}")


def noise(rows: pd.DataFrame) -> Iterator[Claim]:
    yield about("The NMSE is inversely proportional to the SNR (decades per dB)", decades_per_db(rows, 2), -0.1, 0.02)
    logs = rows.assign(nmse=2 * np.log(rows["error"])).pivot_table("nmse", "trial", "m")
    spread = np.exp(logs.iloc[:, 0] - logs.iloc[:, -1])
    yield below(
        "The curves almost overlap (NMSE at the least m over that at the most)",
        median(spread),
        2,
        "overlap (< 2)",
    )


STARTS: dict[str, Any] = {"n": 10000, "trials": 100, "parts": [{"field": "real"}, {"field": "complex"}]}

EXPERIMENTS = [
    Experiment(
        id="srpr-fig1",
        title="three ways to the start, at the information limit",
        settings=STARTS | {"max_steps": 100},
        quick={"n": 2000, "trials": 5},
        smoke={"n": 60, "max_steps": 4, "trials": 2},
        trial=start_trial,
        plot=plot_starts,
        claims=starts,
        notes="Algorithm 1 starts from a random vector and adds its update. Its ε is not given; the sample is whole "
        f"from epoch 50. Iterates are float32, so errors are cut off at {FLOOR:g}.",
    ),
    Experiment(
        id="srpr-fig2",
        title="success against m, real, dense signal",
        settings=BASE | CURVES | {"m": "1000:5000:100"},
        quick={"m": [1700, 1900, 2300, 3000, 4500], "trials": 4},
        smoke=SMOKE_DENSE,
        plot=plot_success,
        claims=transition,
        notes=f"SRPR's step is 2/n; srpr-fig3 shows the printed one. {CURVES_NOTE}",
    ),
    Experiment(
        id="srpr-fig3",
        title="convergence at the information limit",
        settings=BASE | {"history": True, "tol": 1e-15, "parts": convergence_parts(1000)},
        quick={"trials": 2},
        smoke=SMOKE_DENSE | {"parts": convergence_parts(24)},
        plot=plot_convergence,
        claims=convergence,
        notes="A step of SRPR or STAF is m single-row updates. The printed steps overflow at once, and 6/n fails.",
    ),
    Experiment(
        id="srpr-fig4",
        title="SRPR's NMSE against the SNR, real",
        settings=BASE | CURVES | {"solvers": "srpr", "m": "3000:6000:1000", "snr": "10:50:10", "max_steps": 100},
        quick={"trials": 4},
        smoke=SMOKE_DENSE,
        plot=lambda rows: plot_noise(rows.assign(error=rows["error"] ** 2), by=["m"], label="NMSE"),
        claims=noise,
        notes="100 epochs, not 1000: under noise a constant step never settles, and the error only fluctuates "
        f"once it is at the noise floor. {CURVES_NOTE}",
    ),
    Experiment(
        id="srpr-table1",
        title="time an iteration of the starts",
        settings=STARTS | {"max_steps": 4},
        quick={"trials": 20},
        smoke={"n": 60, "trials": 2},
        trial=time_trial,
        plot=plot_start_times,
        claims=start_times,
        notes="Each trial times four epochs, with the sample whole from the second. SSVR-OPI skips the inner steps "
        f"after its random snapshot, which it never uses. {CURVES_NOTE}",
    ),
]
