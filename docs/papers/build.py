"""Redraw the figures here from the kept numbers, and rewrite the papers' pages and the README's tally.

`python docs/papers/build.py RESULTS` first keeps the numbers that `jaxpr reproduce ... --preset paper --out RESULTS`
wrote, in place of the earlier ones.
"""

import collections
import re
import shutil
import sys
import tempfile
from pathlib import Path
from typing import Any

from jaxpr.reproduce import load_verdicts, redraw, select
from jaxpr.reproduce.claims import VERDICTS
from jaxpr.reproduce.records import Measured

HERE = Path(__file__).parent
README = HERE.parents[1] / "README.md"
PAPERS = ("spsaf", "newton", "srpr", "prime", "spaf")
_MARK = "<!-- What follows is written by build.py. -->"


def tally(results: list[dict[str, Any]]) -> str:
    counts = collections.Counter(claim["verdict"] for result in results for claim in result["claims"])
    return f"{counts.total()} claims: " + ", ".join(f"{counts[verdict]} {verdict}" for verdict in VERDICTS)


def table(head: list[str], lines: list[list[str]]) -> str:
    rows = [head, ["---"] * len(head), *lines]
    return "".join(f"| {' | '.join(row)} |\n" for row in rows) if lines else ""


def trials(result: dict[str, Any]) -> str:
    name, parts = result["id"], result["parts"]
    counts = (
        [f"{part['trials']} (`{label}`)" for label, part in parts.items()] if len(parts) > 1 else [result["trials"]]
    )
    minutes = "over " * result.get("time_is_partial", False) + f"{result['cpu_seconds'] / 60:.1f}"
    reduced = f" Reduced: {result['reductions']}." if result["reductions"] else ""
    numbers = f"[numbers](../../experiments/results/{name}/numbers.csv)"
    return f"Trials: {', '.join(map(str, counts))}, in {minutes} core-minutes ({numbers}).{reduced}"


def section(result: dict[str, Any]) -> str:
    name = result["id"]
    text = HERE / name / f"{name}.txt"
    shown = f"![{result['title']}]({name}/{name}.png)\n"
    if text.exists():
        shown = f"{text.read_text(encoding='utf-8')}\nAlso as [LaTeX]({name}/{name}.tex).\n"
    claims = [
        [
            claim["source"],
            claim["statement"],
            claim["paper"],
            claim["ours"],
            f"**{claim['verdict']}**. {claim['why']}".strip(),
        ]
        for claim in result["claims"]
    ]
    observations = [
        [seen["statement"], seen["paper"], seen["ours"], f"{seen['source']} {seen['why']}".strip()]
        for seen in result["observations"]
    ]
    blocks = [
        f"### {name}: {result['title']}\n",
        shown,
        f"{trials(result)}\n{result['notes']}".strip() + "\n",
        table(["the paper says", "test", "paper", "ours (95% interval)", "verdict"], claims),
        table(["observation", "paper", "ours (95% interval)", "note"], observations),
    ]
    return "\n".join(filter(None, blocks))


def pages() -> dict[Path, str]:
    """What each generated file should hold."""
    results = {paper: [load_verdicts(HERE / experiment.id) for experiment in select([paper])] for paper in PAPERS}
    found = {}
    for paper, own in results.items():
        path = HERE / f"{paper}.md"
        written = path.read_text(encoding="utf-8").partition(_MARK)[0]
        found[path] = f"{written}{_MARK}\n## Results\n\n{tally(own)}.\n\n" + "\n".join(map(section, own))
    total = tally([result for own in results.values() for result in own])
    found[README] = re.sub(r"\d+ claims: [^.]*not testable", total, README.read_text(encoding="utf-8"))
    return found


def keep_numbers(results: Path) -> None:
    for experiment in select(PAPERS):
        folder = results / experiment.id
        if experiment.kept and (folder / "verdicts.json").exists() and load_verdicts(folder)["preset"] == "paper":
            Measured.load(folder).save(experiment.kept)


def redraw_all() -> None:
    with tempfile.TemporaryDirectory() as scratch:
        for experiment in select(PAPERS):
            drawn, kinds = redraw(experiment, out=scratch).folder, ("txt", "tex") if experiment.table else ("png",)
            (HERE / experiment.id).mkdir(exist_ok=True)
            for name in ("verdicts.json", *(f"{experiment.id}.{kind}" for kind in kinds)):
                shutil.copyfile(drawn / name, HERE / experiment.id / name)


if __name__ == "__main__":
    if sys.argv[1:]:
        keep_numbers(Path(sys.argv[1]))
    redraw_all()
    for page, text in pages().items():
        page.write_text(text, encoding="utf-8")
