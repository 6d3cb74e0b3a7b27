"""Rewrite the papers' pages and the README's tally from the verdicts kept here.

`python docs/papers/build.py RESULTS` first copies in whichever figures, summaries and verdicts
`jaxpr reproduce all --preset paper --out RESULTS` wrote.
"""

import collections
import json
import re
import shutil
import sys
from pathlib import Path
from typing import Any

from jaxpr.reproduce import select
from jaxpr.reproduce.claims import VERDICTS

HERE = Path(__file__).parent
README = HERE.parents[1] / "README.md"
PAPERS = ("spsaf", "newton", "srpr", "prime", "spaf")
_MARK = "<!-- What follows is written by build.py. -->"


def verdicts(paper: str) -> list[dict[str, Any]]:
    paths = [HERE / experiment.id / "verdicts.json" for experiment in select([paper])]
    return [json.loads(path.read_text(encoding="utf-8")) for path in paths if path.exists()]


def tally(results: list[dict[str, Any]]) -> str:
    counts = collections.Counter(claim["verdict"] for result in results for claim in result["claims"])
    whole = sum(not result["reductions"] for result in results)
    verdict_counts = ", ".join(f"{counts[verdict]} {verdict}" for verdict in VERDICTS)
    runs = f"{len(results)} experiments run at the printed dimensions, {whole} with the printed trial counts"
    return f"{runs}; {counts.total()} claims: {verdict_counts}"


def section(result: dict[str, Any]) -> str:
    name = result["id"]
    minutes = "over " * result.get("time_is_partial", False) + f"{result['cpu_seconds'] / 60:.1f}"
    reduced = f" Reduced: {result['reductions']}." if result["reductions"] else ""
    lines = [
        f"### {name}: {result['title']}\n",
        f"![{name}]({name}/{name}.png)\n",
        f"Trials: {result['trials']}, in {minutes} core-minutes ([summary]({name}/summary.csv)).{reduced}",
        *([result["notes"]] if result["notes"] else []),
        "\n| claim | paper | ours (95% interval) | verdict |\n|---|---|---|---|",
        *(
            f"| {claim['statement']} | {claim['paper']} | {claim['ours']} | {claim['verdict']} |"
            for claim in result["claims"]
        ),
    ]
    return "\n".join(lines) + "\n"


def pages() -> dict[Path, str]:
    """What each generated file should hold."""
    results, found = {paper: verdicts(paper) for paper in PAPERS}, {}
    for paper, own in results.items():
        path = HERE / f"{paper}.md"
        written = path.read_text(encoding="utf-8").partition(_MARK)[0]
        missing = [experiment.id for experiment in select([paper]) if experiment.id not in {one["id"] for one in own}]
        pending = f" No run at the paper's dimensions is kept for {', '.join(missing)}." if missing else ""
        found[path] = f"{written}{_MARK}\n## Results\n\n{tally(own)}.{pending}\n\n" + "\n".join(map(section, own))
    total = tally([result for own in results.values() for result in own])
    found[README] = re.sub(r"\d+ experiments run [^.]*undecided", total, README.read_text(encoding="utf-8"))
    return found


def copy_results(folder: Path) -> None:
    for experiment in select(PAPERS):
        if not (folder / experiment.id / "verdicts.json").exists():
            continue
        (HERE / experiment.id).mkdir(exist_ok=True)
        for name in (f"{experiment.id}.png", "summary.csv", "verdicts.json"):
            shutil.copyfile(folder / experiment.id / name, HERE / experiment.id / name)


if __name__ == "__main__":
    if sys.argv[1:]:
        copy_results(Path(sys.argv[1]))
    for page, text in pages().items():
        page.write_text(text, encoding="utf-8")
