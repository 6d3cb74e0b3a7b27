"""The command line of a benchmark whose sections resume from a folder."""

import argparse
import warnings
from collections.abc import Callable, Sequence
from pathlib import Path

import jaxpr


def run_sections(module: str, description: str | None, sections: Sequence[Callable[[Path], object]]) -> None:
    named = {section.__name__: section for section in sections}
    parser = argparse.ArgumentParser(prog=f"python -m {module}", description=description)
    parser.add_argument("sections", nargs="*", metavar="SECTION", help=f"any of {', '.join(named)}; by default all")
    parser.add_argument("--out", type=Path, required=True)
    options = parser.parse_args()
    if unknown := set(options.sections) - set(named):
        parser.error(f"unknown section {unknown.pop()}")
    warnings.simplefilter("ignore", jaxpr.DataWarning)
    options.out.mkdir(parents=True, exist_ok=True)
    for name in options.sections or named:
        print(f"\n{name}", flush=True)
        named[name](options.out)
