"""A trace as a table: in a terminal, in HTML and in LaTeX."""

import html
import io
import shutil
from collections.abc import Mapping, Sequence

from ...engine.core.result import Result
from ...model.structure import Structure
from ..latex import escaped
from ..notation import printable
from .recording import Symbols, TraceStep

_MOST_IN_A_TUPLE = 4
_NARROWEST_TERMINAL = 100
_DECIMALS = 5
_NONZEROS = "point (nonzeros)"
_WORDS = {
    "feasible": "bilevel feasible",
    "infeasible": "infeasible",
    "prune": "prune",
    "continue": "",
}
_CHARACTERS_IN_A_LATEX_LINE = 80


def short(value: float | None, absent: str = "") -> str:
    """Returns a number to five digits, without solvers' noise around zero."""
    if value is None:
        return absent
    rounded = round(value, _DECIMALS) + 0.0
    return f"{rounded:.0f}" if 1e5 <= abs(rounded) < 1e9 else f"{rounded:.5g}"


class StepWriter:
    """Writes the parts of a problem's steps as plain text."""

    def __init__(self, problem: Structure) -> None:
        symbols = Symbols(problem)
        used = [j for j in range(len(problem.variables)) if j not in problem.unused_defaults]
        self._symbols = {problem.name(j): symbols.variable(j).text for j in used}
        self._followers = [problem.name(j) for j in used if j in problem.owner[j].own and j not in problem.leader.own]
        self._minimizes = problem.leader.sign == 1
        self.is_a_tuple = len(used) <= _MOST_IN_A_TUPLE
        """Points are written as tuples, and else as their nonzeros."""
        self.point_heading = f"({', '.join(self._symbols.values())})" if self.is_a_tuple else _NONZEROS

    def point(self, values: Mapping[str, float] | None) -> str:
        """Returns a point of all levels."""
        if values is None:
            return ""
        if self.is_a_tuple:
            return f"({', '.join(short(values[name]) for name in self._symbols)})"
        return self._nonzeros(values, list(self._symbols))

    def response(self, step: TraceStep) -> str:
        """Returns the followers' part of the step's response."""
        if step.response is None:
            return ""
        if self.is_a_tuple:
            return ", ".join(f"{self._symbols[name]} = {short(step.response[name])}" for name in self._followers)
        return self._nonzeros(step.response, self._followers)

    def bounds(self, step: TraceStep) -> tuple[str, str]:
        """Returns the lower and the upper bound on the optimum."""
        if step.bound is None and step.incumbent is None and step.action == "infeasible":
            return "", ""
        lower, upper = (step.bound, step.incumbent) if self._minimizes else (step.incumbent, step.bound)
        return short(lower, "-∞"), short(upper, "∞")

    def action(self, step: TraceStep) -> str:
        """Returns what was done, and why."""
        if step.branches:
            done = "branch: " + " | ".join(branch.label for branch in step.branches)
        elif step.cuts:
            done = f"{step.action}: " + "; ".join(map(str, step.cuts))
        else:
            done = _WORDS.get(step.action, "")
        note = step.note or ("no better than the incumbent" if step.action == "prune" else "")
        return printable(f"{done} ({note})" if done and note else done or note)

    def _nonzeros(self, values: Mapping[str, float], names: Sequence[str]) -> str:
        nonzeros = [f"{self._symbols[name]}={short(values[name])}" for name in names if short(values[name]) != "0"]
        return ", ".join(nonzeros) or "all 0"


class StepTable:
    """A row for each step, and a line on how the search ended."""

    def __init__(self, writer: StepWriter, steps: Sequence[TraceStep], result: Result) -> None:
        self._headings = ["step", "node", writer.point_heading, "value", "response", "action", "lower", "upper"]
        self._rows = [
            [
                str(step.number),
                _node(step, steps),
                writer.point(step.point),
                short(step.objective),
                writer.response(step),
                writer.action(step),
                *writer.bounds(step),
            ]
            for step in steps
        ]
        if not any(step.branches for step in steps):
            for row in (self._headings, *self._rows):
                del row[1]
        ending = f"{result.strategy}: {result.status}"
        if result.objective is not None:
            ending += f", {short(result.objective)} at {writer.point(result.values)}"
        self._ending = printable(f"{ending} ({result.stop_reason})")

    def text(self) -> str:
        """Returns the table for a terminal."""
        from rich import box
        from rich.console import Console
        from rich.table import Table
        from rich.text import Text

        table = Table(box=box.SIMPLE_HEAD, show_edge=False, pad_edge=False, collapse_padding=True)
        for heading in self._headings:
            is_a_number = heading in ("step", "value", "lower", "upper")
            table.add_column(Text(heading), justify="right" if is_a_number else "left", overflow="fold")
        for row in self._rows:
            table.add_row(*map(Text, row))
        width = max(shutil.get_terminal_size((120, 24)).columns, _NARROWEST_TERMINAL)
        output = io.StringIO()
        Console(file=output, width=width, color_system=None, force_jupyter=False).print(table)
        return "\n".join([*(line.rstrip() for line in output.getvalue().splitlines()), self._ending])

    def html(self) -> str:
        """Returns the table for a notebook."""

        def text(cell: str) -> str:
            # Jupyter reads mathematics between two dollar signs in one element.
            return html.escape(cell).replace("$", "<span>$</span>")

        wrapping = ("action", "response", _NONZEROS)
        styles = [
            "text-align: left" + ("" if heading in wrapping else "; white-space: nowrap") for heading in self._headings
        ]

        def row(tag: str, cells: Sequence[str]) -> str:
            pairs = zip(styles, cells, strict=True)
            return "<tr>" + "".join(f'<{tag} style="{style}">{text(cell)}</{tag}>' for style, cell in pairs) + "</tr>"

        body = "\n".join(row("td", cells) for cells in self._rows)
        head = row("th", self._headings)
        return f"<table>\n<thead>{head}</thead>\n<tbody>\n{body}\n</tbody>\n</table>\n<p>{text(self._ending)}</p>"

    def latex(self) -> str:
        """Returns the table as wide as the line. Each row is a box of its own, so that it can cross pages."""
        shares = _column_shares([self._headings, *self._rows])

        def box(share: float, cell: str) -> str:
            text = escaped(cell).replace("-", "$-$") if _is_numeric(cell) else escaped(cell)
            paragraph = rf"\parbox[t]{{{0.92 * share:.4f}\linewidth}}{{\raggedright\strut {text}\strut}}"
            return rf"\makebox[{0.999 * share:.4f}\linewidth][l]{{{paragraph}}}"

        def row(cells: Sequence[str]) -> str:
            return "\\noindent" + "%\n".join(map(box, shares, cells)) + r"\par"

        rule = r"\hrule\smallskip"
        rows = [row(self._headings), rule, *map(row, self._rows), rule]
        return "\n".join([r"\begingroup\scriptsize", *rows, rf"\noindent {escaped(self._ending)}\par\endgroup"])


def _column_shares(rows: Sequence[Sequence[str]]) -> list[float]:
    """Each column gets room for its longest word. The rest of the line goes to those whose cells would wrap."""
    columns = list(zip(*rows, strict=True))
    least = [2 + max(len(word) for cell in column for word in cell.split()) for column in columns]
    whole = [2 + max(map(len, column)) for column in columns]
    # The square root lets short cells stay on one line before long ones do.
    wishes = [(most - needed) ** 0.5 for needed, most in zip(least, whole, strict=True)]
    spare = max(_CHARACTERS_IN_A_LATEX_LINE - sum(least), 0) / max(sum(wishes), 1.0)
    widths = [needed + spare * wish for needed, wish in zip(least, wishes, strict=True)]
    return [width / sum(widths) for width in widths]


def _is_numeric(cell: str) -> bool:
    return not any(character.isalpha() for character in cell)


def _node(step: TraceStep, steps: Sequence[TraceStep]) -> str:
    """Names a node by the step that branched to it, and by that branch."""
    if not step.node:
        return "root"
    parent = next(other for other in steps if other.branches and other.node == step.node[:-1])
    return printable(f"{parent.number}: {step.conditions[-1].label}")
