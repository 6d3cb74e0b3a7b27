"""`python -m benchmarks [SECTION ...]` prints the tables of docs/speed.md. It exits with 1 if a target is missed."""

import argparse
import contextlib
import functools
import importlib.metadata
import json
import os
import platform
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from pathlib import Path
from subprocess import PIPE
from typing import Any

import numpy as np

from benchmarks import workloads as w

# Title, function, its arguments, arguments for jaxpr's side only, the target and the far goal.
_RATIOS: dict[str, tuple[str, str, dict[str, Any], dict[str, Any], float, float]] = {
    "real": ("one solve, real", "single_solves", {"field": "real"}, {}, 3, 6),
    "complex": ("one solve, complex", "single_solves", {"field": "complex"}, {}, 2, 5),
    "front-door": (
        "one solve through `jaxpr.solve`",
        "single_solves",
        {"field": "real"},
        {"front_door": True},
        1.2,
        3,
    ),
    "large": ("sweep, n=3000, a trial", "sweep", {"grid": "large"}, {"trials": 4}, 5, 20),
    "small": ("sweep, n=256, a trial", "sweep", {"grid": "small"}, {"trials": 16}, 10, 30),
    "epoch": ("SRPR epoch", "srpr_epoch", {}, {}, 10, 30),
}
_IDLE_SECONDS = 0.2  # For the other side's threads to stop spinning.
Line = tuple[str, bool]  # A table row, and whether it met its target.


def measure(function: str, *sides: tuple[str, dict[str, Any]]) -> list[dict[str, Any]]:
    """The function's result for each side and its arguments. Each has a process, and they take turns."""
    results: dict[int, dict[str, Any]] = {}
    with contextlib.ExitStack() as stack:
        workers = []
        for side, arguments in sides:
            command = [sys.executable, "-m", "benchmarks.worker", side, function, json.dumps(arguments)]
            worker = subprocess.Popen(command, stdin=PIPE, stdout=PIPE, text=True, cwd=Path(__file__).parents[1])
            workers.append(stack.enter_context(worker))
        while len(results) < len(sides):
            for number, worker in enumerate(workers):
                if number not in results and (line := _take_turn(worker)):
                    results[number] = json.loads(line)
    return [results[number] for number in range(len(sides))]


def _take_turn(worker: Any) -> str:
    time.sleep(_IDLE_SECONDS)
    print(file=worker.stdin, flush=True)
    if not (line := worker.stdout.readline()):
        raise subprocess.CalledProcessError(worker.wait(), worker.args)
    return line.strip()


def ratio_row(name: str, dtype: str) -> Line:
    title, function, arguments, own, target, far = _RATIOS[name]
    arguments = arguments | {"dtype": dtype}
    theirs, ours = measure(function, ("baseline", arguments), ("measured", arguments | own))
    ratios = [np.median(np.divide(theirs["seconds"][part], seconds)) for part, seconds in ours["seconds"].items()]
    slow, fast = (np.median(list(side["seconds"].values())) for side in (theirs, ours))
    limit = ours["traffic"] / theirs["bandwidth"] + ours.get("draw", 0)
    spread = f"{min(ratios):.1f}" + (f" to {max(ratios):.1f}" if len(ratios) > 1 else "")
    successes = ", ".join(f"{side['successes']}/{side['of']}" for side in (theirs, ours) if "of" in side)
    cells = [
        title,
        f"{slow * 1e3:.4g}",
        f"{fast * 1e3:.3g}",
        f"**{spread}×**",
        f"{target}× ({far}×)",
        f"{limit / fast:.0%}",
    ]
    cells += [
        successes,
        f"{ours['compile']:.1f}",
        f"{theirs['memory'] / 1e6:.0f}, {ours['memory'] / 1e6:.0f}",
    ]
    return " | ".join(cells), min(ratios) >= target or dtype == "float32"


def start_up() -> Iterator[Line]:
    with tempfile.TemporaryDirectory() as folder:
        matrix, y, _ = w.problem(0, 100, 80, 4, "real", "float64")
        np.savez(Path(folder) / "small.npz", A=matrix, y=y)
        environment = {name: value for name, value in os.environ.items() if not name.startswith("JAX_")}
        for arguments, target in (("--help", 0.5), ("solve small.npz --sparsity 4 --out x.npy", 3)):
            command = [sys.executable, "-m", "jaxpr", *arguments.split()]
            call = functools.partial(
                subprocess.run,
                command,
                check=True,
                capture_output=True,
                cwd=folder,
                env=environment | {"XDG_CACHE_HOME": f"{folder}/cache"},
            )
            first, repeated = w.timed(call)[0], w.median_time(call, 5)
            yield (
                f"`jaxpr {arguments}`, repeated | {repeated:.2f} s (first run {first:.1f} s) | under {target} s",
                repeated < target,
            )


def growth() -> Iterator[Line]:
    comparisons: list[tuple[str, tuple[int, ...], tuple[int, ...], float, float]] = [
        ("ten times m·n (3000×1600 to 9600×5000)", (3000, 1600, 8), (9600, 5000, 8), 10, 10),
        ("ten times the trials (100 to 1000)", (500, 600, 100), (500, 600, 1000), 12, 1.2),
    ]
    for title, small, large, time_target, memory_target in comparisons:
        before, after = (
            measure("growth", ("measured", {"dtype": "float64", "n": n, "m": m, "trials": trials}))[0]
            for n, m, trials in (small, large)
        )
        time, memory = (
            after["seconds"]["sweep"] / before["seconds"]["sweep"],
            after["memory"] / before["memory"],
        )
        yield f"sweep time at {title} | {time:.1f}× | at most {time_target}×", time <= time_target
        yield f"peak memory at {title} | {memory:.2f}× | at most {memory_target}×", memory <= memory_target


def main() -> int:
    others = {"start-up": start_up, "growth": growth}
    parser = argparse.ArgumentParser(prog="python -m benchmarks", description=__doc__)
    parser.add_argument("sections", nargs="*", metavar="SECTION", help=f"any of {', '.join([*_RATIOS, *others])}")
    parser.add_argument("--dtype", choices=("float64", "float32"), help="only this precision")
    options = parser.parse_args()
    sections = options.sections or [*_RATIOS, *others]
    if unknown := set(sections) - {*_RATIOS, *others}:
        parser.error(f"unknown section {unknown.pop()}")
    versions = ", ".join(f"{name} {importlib.metadata.version(name)}" for name in ("jax", "numpy"))
    print(f"{os.cpu_count()} cores, {platform.machine()}, Python {platform.python_version()}, {versions}")
    met = True

    def table(header: str, lines: Iterator[Line]) -> None:
        nonlocal met
        for number, (line, reached) in enumerate(lines):
            if number == 0:
                print(f"\n| {header} |\n|{'---|' * (header.count('|') + 1)}")
            print(f"| {line} |" if reached else f"| {line.replace(' | ', ' (missed) | ', 1)} |", flush=True)
            met &= reached

    columns = "NumPy (ms) | jaxpr (ms) | ratio | target (far goal) | of limit | successes | compile (s) | peak (MB)"
    for dtype in [options.dtype] if options.dtype else ["float64", "float32"]:
        table(f"{dtype} | {columns}", (ratio_row(name, dtype) for name in _RATIOS if name in sections))
    table(
        "work | measured | target",
        (line for name, lines in others.items() if name in sections for line in lines()),
    )
    return 0 if met else 1


if __name__ == "__main__":
    sys.exit(main())
