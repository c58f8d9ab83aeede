"""Tables for papers."""

from pathlib import Path

from ...atomic import replacing
from .tables import TEXT_COLUMNS, Table

_LINES_ON_A_PAGE = 40
_ESCAPES = str.maketrans(
    {
        **{character: f"\\{character}" for character in "&%$#_{}"},
        "\\": r"\textbackslash{}",
        "~": r"\textasciitilde{}",
        "^": r"\textasciicircum{}",
        "<": r"\textless{}",
        ">": r"\textgreater{}",
        "|": r"\textbar{}",
        "–": "--",
        "…": r"\dots{}",
        # After a line's end, these would be read as its arguments.
        "[": "{[}",
        "*": "{*}",
        "\n": " ",
    }
)


def escape(text: str) -> str:
    return text.translate(_ESCAPES)


def write_table(table: Table, path: Path, note: str = "") -> None:
    """A bare tabular to \\input, with the best in bold; a longtable if it would not fit on a page."""
    is_long = len(table.lines) > _LINES_ON_A_PAGE
    kind = "longtable" if is_long else "tabular"
    lines = [
        rf"% Needs \usepackage{{booktabs{',longtable' if is_long else ''}}}",
        *([f"% {note}"] if note else []),
        rf"\begin{{{kind}}}{{{''.join('l' if column in TEXT_COLUMNS else 'r' for column in table.columns)}}}",
        r"\toprule",
        " & ".join(map(escape, table.columns)) + r" \\",
        r"\midrule" + (r" \endhead" if is_long else ""),
    ]
    for position, line in enumerate(table.lines):
        if position and line.cells.get("Problem"):
            lines.append(r"\addlinespace")
        cells = []
        for column in table.columns:
            text = escape(line.cells[column])
            if column not in TEXT_COLUMNS and line.cells[column].startswith("-"):
                text = "$-$" + text[1:]
            cells.append(rf"\textbf{{{text}}}" if line.is_best and column in ("Value", "Best") else text)
        lines.append(" & ".join(cells) + r" \\")
    with replacing(path) as draft:
        draft.write_text("\n".join([*lines, r"\bottomrule", rf"\end{{{kind}}}", ""]), encoding="utf-8")
