"""Tables for papers. Each fits the text width of the class `article`, and ends with a note on its numbers."""

import re
from collections.abc import Sequence
from pathlib import Path

from ...atomic import replacing
from .tables import TEXT_COLUMNS, Row, Table

_ROWS_ON_A_PAGE = 40
# In points. The widths of characters are those of Computer Modern at \footnotesize, rounded up.
_TEXT_WIDTH = 345.0
_COLUMN_GAP = 6.0
_WIDEST_TEXT_COLUMN = 95.0
_WIDEST_HEADING = 60.0
_NARROW, _USUAL, _CAPITAL, _WIDE = 3.4, 4.8, 6.7, 8.8
_LONGEST_UNBROKEN = 14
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
        "≤": r"$\le$",
        "χ": r"$\chi$",
        "²": "$^2$",
        # After a line's end, these would be read as its arguments.
        "[": "{[}",
        "*": "{*}",
        "\n": " ",
    }
)


def escape(text: str) -> str:
    return text.translate(_ESCAPES)


def write_table(table: Table, path: Path, remark: str = "") -> None:
    r"""Writes a table to \input. Columns that do not fit go into further parts, which repeat the names.

    It is a `tabular`, or a `longtable` if it would not fit on a page.
    """
    widths = {column: _column_width(table, column) for column in table.columns}
    parts = _parts(table.columns, widths)
    is_long = len(parts) * (len(table.rows) + sum(bool(row.group) for row in table.rows)) > _ROWS_ON_A_PAGE
    if is_long:
        needs = r"% Needs \usepackage{booktabs,longtable}. It breaks across pages, so it cannot stand in a float."
    else:
        needs = r"% Needs \usepackage{booktabs}"
    lines = [needs, rf"\begingroup\footnotesize\setlength{{\tabcolsep}}{{{_COLUMN_GAP / 2:g}pt}}"]
    for columns in parts:
        lines += _tabular(table.rows, columns, widths, is_long=is_long)
    note = escape(f"{table.note} {remark}".strip())
    lines += [rf"\noindent\parbox{{\linewidth}}{{\raggedright {note}}}\par", r"\endgroup", ""]
    with replacing(path) as draft:
        draft.write_text("\n".join(lines), encoding="utf-8")


def _parts(columns: Sequence[str], widths: dict[str, float]) -> list[list[str]]:
    """Splits the columns into the fewest parts that fit, and of about equal widths."""
    repeated = [column for column in columns if column in (columns[0], "Against")]
    others = [column for column in columns if column not in repeated]
    room = _TEXT_WIDTH + _COLUMN_GAP - sum(widths[column] + _COLUMN_GAP for column in repeated)

    def packed(limit: float) -> list[list[str]]:
        parts = [list(repeated)]
        used = 0.0
        for column in others:
            needed = widths[column] + _COLUMN_GAP
            if used and used + needed > limit:
                parts.append(list(repeated))
                used = 0.0
            parts[-1].append(column)
            used += needed
        return parts

    fewest = len(packed(room))
    while room > _COLUMN_GAP and fewest > 1 and len(packed(room - _COLUMN_GAP)) == fewest:
        room -= _COLUMN_GAP
    return packed(room)


def _tabular(rows: Sequence[Row], columns: Sequence[str], widths: dict[str, float], *, is_long: bool) -> list[str]:
    kinds = "".join(f"p{{{widths[column]:.0f}pt}}" if column in TEXT_COLUMNS else "r" for column in columns)
    if is_long:
        lines = [r"\setlength{\LTleft}{0pt}\setlength{\LTright}{0pt}"]
        lines.append(rf"\begin{{longtable}}{{@{{\extracolsep{{\fill}}}}{kinds}@{{}}}}")
    else:
        lines = [rf"\noindent\begin{{tabular*}}{{\linewidth}}{{@{{\extracolsep{{\fill}}}}{kinds}@{{}}}}"]
    lines += [r"\toprule", " & ".join(_heading(column, widths[column]) for column in columns) + r" \\"]
    lines.append(r"\midrule \endhead" if is_long else r"\midrule")
    for position, row in enumerate(rows):
        if row.group:
            if position:
                lines.append(r"\addlinespace")
            title = rf"\rlap{{\parbox[t]{{\linewidth}}{{\raggedright\itshape {_breakable(row.group)}\strut}}}}"
            lines.append(rf"\multicolumn{{{len(columns)}}}{{@{{}}l}}{{{title}}} \\*")
        lines.append(" & ".join(_cell(row, column) for column in columns) + r" \tabularnewline")
    return [*lines, r"\bottomrule", r"\end{longtable}" if is_long else r"\end{tabular*}\par\smallskip"]


def _cell(row: Row, column: str) -> str:
    text = row.cells[column]
    if column in TEXT_COLUMNS:
        return rf"\raggedright {_breakable(text)}"
    shown = "$-$" + escape(text[1:]) if text.startswith("-") else escape(text)
    return rf"\textbf{{{shown}}}" if column in row.bold else shown


def _heading(column: str, width: float) -> str:
    """A heading in as many lines as it needs to be no wider than its column."""
    lines = [""]
    for piece in _pieces(column):
        if lines[-1] and _width((lines[-1] + piece).rstrip()) > width:
            lines.append("")
        lines[-1] += piece
    if len(lines) == 1:
        return escape(column)
    stacked = r"\\".join(escape(line.strip()) for line in lines)
    return rf"\begin{{tabular}}[b]{{@{{}}r@{{}}}}{stacked}\end{{tabular}}"


def _pieces(text: str) -> list[str]:
    """Splits text where a line may break: after a space or a separator, and within a very long word."""
    return re.findall(rf"[^ _/=,-]{{1,{_LONGEST_UNBROKEN}}}[ _/=,-]?|.", text, re.DOTALL)


def _breakable(text: str) -> str:
    if _width(text) <= _WIDEST_TEXT_COLUMN:
        return escape(text)
    return r"\allowbreak{}".join(map(escape, _pieces(text)))


def _column_width(table: Table, column: str) -> float:
    cells = max((_width(row.cells[column], is_bold=column in row.bold) for row in table.rows), default=0.0)
    heading = max((_width(piece.strip()) for piece in _pieces(column)), default=0.0)
    if column in TEXT_COLUMNS:
        unbroken = (_width(piece) for row in table.rows for piece in _pieces(row.cells[column]))
        return max(min(cells, _WIDEST_TEXT_COLUMN), heading, *unbroken) + 1
    # A long heading gets some room, or it would be a tall stack of single words.
    return max(cells, heading, min(_width(column) / 2, _WIDEST_HEADING))


def _width(text: str, *, is_bold: bool = False) -> float:
    """An upper estimate, in points."""
    total = 0.0
    for character in text:
        if character in " .,:;()[]'!|fijlrst":
            total += _NARROW
        elif character in "%@&#+<=>mwMW…" or not character.isascii():
            total += _WIDE
        else:
            total += _CAPITAL if character.isupper() else _USUAL
    return 1.1 * total if is_bold else total
