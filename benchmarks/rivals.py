"""`python -m benchmarks.rivals --out FOLDER [SECTION ...]` prints the measured figures of docs/solvers.md.

Sweeps resume from the folder. The seed was not used while the solvers were developed.
"""

import argparse
from pathlib import Path

import jaxpr
from jaxpr.sweeps import summarize

SEED = 20261221


def gamp(out: Path) -> None:
    """PR-GAMP with its ten attempts."""
    for field, sizes in ("real", [80, 110, 160]), ("complex", [80, 110, 150]):
        rows = jaxpr.sweep(
            solvers="pr-gamp", n=1000, k=10, m=sizes, field=field, trials=20, seed=SEED, out=out / f"gamp-{field}"
        )
        print(field, dict(zip(sizes, summarize(rows)["successes"].tolist(), strict=True)), "of 20", flush=True)


def main() -> None:
    sections = {section.__name__: section for section in (gamp,)}
    parser = argparse.ArgumentParser(prog="python -m benchmarks.rivals", description=__doc__)
    parser.add_argument("sections", nargs="*", metavar="SECTION", help=f"any of {', '.join(sections)}")
    parser.add_argument("--out", type=Path, required=True)
    options = parser.parse_args()
    if unknown := set(options.sections) - set(sections):
        parser.error(f"unknown section {unknown.pop()}")
    options.out.mkdir(parents=True, exist_ok=True)
    for name in options.sections or sections:
        print(f"\n{name}", flush=True)
        sections[name](options.out)


if __name__ == "__main__":
    main()
