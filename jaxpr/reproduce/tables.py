"""A table of text cells as plain text, which is also Markdown, and as LaTeX."""

import pandas as pd

_GREEK = {"γ": "gamma", "ε": "epsilon", "λ": "lambda", "μ": "mu", "σ": "sigma", "τ": "tau"}
_LATEX = str.maketrans(
    {character: f"\\{character}" for character in "&%$#_{}"}
    | {"\\": r"\textbackslash{}", "~": r"\textasciitilde{}", "^": r"\textasciicircum{}"}
    | {character: f"${character}$" for character in "<>|"}
    | {letter: f"$\\{name}$" for letter, name in _GREEK.items()}
)


def _lines(table: pd.DataFrame) -> list[list[str]]:
    return [[str(cell) for cell in line] for line in (table.columns, *table.to_numpy())]


def as_text(table: pd.DataFrame) -> str:
    lines = [[cell.replace("|", r"\|") for cell in line] for line in _lines(table)]
    widths = [max(map(len, column)) for column in zip(*lines, strict=True)]
    lines.insert(1, ["-" * width for width in widths])
    return "".join(f"| {' | '.join(map(str.ljust, line, widths))} |\n" for line in lines)


def as_latex(table: pd.DataFrame) -> str:
    """A `tabular` that needs no package."""
    head, *body = (" & ".join(cell.translate(_LATEX) for cell in line) + r" \\" for line in _lines(table))
    opening = rf"\begin{{tabular}}{{{'l' * table.shape[1]}}}"
    return "\n".join([opening, r"\hline", head, r"\hline", *body, r"\hline", r"\end{tabular}", ""])
