"""An explanation's sections, and how they are written as text, Markdown and LaTeX."""

import re
import shutil
import textwrap
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import NamedTuple

from ..latex import broken_into_lines, escaped, shrunk_to_fit, typeset_width
from ..notation import Formula, joined, printable, upright

# In characters.
_NARROWEST_TERMINAL = 60
_WIDEST_TERMINAL = 120
_NOTEBOOK_WIDTH = 105
_PAGE_WIDTH = 64
_SLIDE_WIDTH = 84
_CHARACTERS_PER_LINE_OF_HEIGHT = 7
_COLUMN_GAP = 4
_UNBREAKABLE_SPACE = "\0"
_MOST_LINES_ON_A_SLIDE = 20


class Line(NamedTuple):
    """One formula of a display."""

    lead: str
    """Such as "subject to"."""
    formula: Formula
    note: str = ""
    """The component's name."""


class Section(NamedTuple):
    """A title, and any of: a paragraph, displayed formulas, and a list of keys with their texts."""

    title: str
    prose: str = ""
    lines: Sequence[Line] = ()
    facts: Sequence[tuple[str, str]] = ()


@dataclass(frozen=True, repr=False)
class Explanation:
    """What `bilevel.explain` returns. It prints as text, and shows as typeset mathematics in a notebook."""

    _sections: tuple[Section, ...]

    def __str__(self) -> str:
        columns = shutil.get_terminal_size((_WIDEST_TERMINAL, 24)).columns
        width = min(max(columns, _NARROWEST_TERMINAL), _WIDEST_TERMINAL)
        return "\n\n".join("\n".join(_as_text(section, width)) for section in self._sections)

    __repr__ = __str__

    def latex(self) -> str:
        """Returns a fragment for a document that loads amsmath and amssymb. Long formulas break to fit the page."""
        return "\n\n".join("\n".join(_as_latex(section)) for section in self._sections)

    _repr_latex_ = latex

    def beamer(self) -> str:
        """Returns the formulas as Beamer frames. Short sections share a frame, and a long one shrinks to fit."""
        frames: list[list[Section]] = []
        for section in self._sections:
            if frames and _can_share_a_frame([*frames[-1], section]):
                frames[-1].append(section)
            else:
                frames.append([section])
        return "\n\n".join(map(_as_frame, frames))

    def _repr_markdown_(self) -> str:
        return "\n\n".join(part for section in self._sections for part in _as_markdown(section))


def _as_text(section: Section, width: int) -> Iterator[str]:
    yield printable(section.title)
    yield from _wrapped(printable(section.prose), "  ", width)
    facts = [(printable(key), printable(text), "") for key, text in section.facts]
    yield from _columns(facts, width, hanging_indent=0)
    lines = [(lead, _with_unbreakable_spaces(formula), printable(note)) for lead, formula, note in section.lines]
    yield from _columns(lines, width, hanging_indent=4)


def _with_unbreakable_spaces(formula: Formula) -> str:
    """Lets lines break before an operator or after a comma, but not within short brackets."""
    text = re.sub(r"(?<!,) (?![-+≤≥=⟂] )", _UNBREAKABLE_SPACE, joined(formula).text)
    return re.sub(r"\([^()]{1,40}\)", lambda found: found[0].replace(" ", _UNBREAKABLE_SPACE), text)


def _columns(rows: Sequence[tuple[str, str, str]], width: int, hanging_indent: int) -> Iterator[str]:
    """Lays out rows of a lead, a text that wraps, and a note in brackets."""
    margin = min(max((len(lead) for lead, _, _ in rows), default=0), 2 * width // 5)
    indent = margin + 4 + hanging_indent
    wrapped = [(_wrapped(text, f"  {lead:{margin}}  ", width, indent), note) for lead, text, note in rows]
    ends = [len(lines[-1]) for lines, note in wrapped if note and len(lines[-1]) + len(note) + 5 <= width]
    notes_column = max(ends, default=0) + 3
    for lines, note in wrapped:
        if note:
            start = min(notes_column, width - len(note) - 2)
            if start < len(lines[-1]) + 2:
                lines.append("")
            lines[-1] = f"{lines[-1]:{max(start, 0)}}({note})"
        yield from lines


def _wrapped(text: str, start: str, width: int, indent: int = 2) -> list[str]:
    wrapper = textwrap.TextWrapper(width, start, " " * indent, break_long_words=False, break_on_hyphens=False)
    return [line.replace(_UNBREAKABLE_SPACE, " ") for line in wrapper.wrap(text)]


def _display_rows(lines: Sequence[Line], width: int) -> str:
    """The body of an amsmath alignment with two columns: the leads, and the formulas with their notes."""
    room = width - max(len(line.lead) for line in lines) - _COLUMN_GAP
    rows = []
    for lead, formula, note in lines:
        first, *rest = broken_into_lines(joined(formula).latex, room)
        if first.startswith("-"):
            first = rf"\mathopen{{}}{first}"  # Or amsmath would space the sign as a subtraction.
        cells = [first, *(rf"\qquad {{}}{part}" for part in rest)]
        if note and typeset_width(cells[-1]) + len(note) + 2 * _COLUMN_GAP <= room:
            cells[-1] += rf" \qquad ({upright(note)})"
        elif note:
            parts = [upright(part) for part in textwrap.wrap(f"({note})", room - _COLUMN_GAP)]
            cells += [rf"\qquad {part}" for part in parts]
        rows.append(rf"&\text{{{lead}}} \quad && {cells[0]}" if lead else f"& && {cells[0]}")
        rows += [f"& && {cell}" for cell in cells[1:]]
    return " \\\\\n".join(rows)


def _aligned(lines: Sequence[Line], width: int) -> str:
    return f"\\begin{{aligned}}\n{_display_rows(lines, width)}\n\\end{{aligned}}"


def _as_markdown(section: Section) -> Iterator[str]:
    def plain(text: str) -> str:
        # Jupyter looks for mathematics after Markdown has run, so a dollar sign needs an element of its own.
        entities = re.sub(r"[\\`*_\[\]<>&|~#!]", lambda found: f"&#{ord(found[0])};", printable(text))
        return entities.replace("$", "<span>&#36;</span>")

    yield f"#### {plain(section.title)}"
    if section.prose:
        yield plain(section.prose)
    if section.facts:
        yield "\n".join(f"- **{plain(key)}**: {plain(text)}" for key, text in section.facts)
    if section.lines:
        yield f"$$\n{_aligned(section.lines, _NOTEBOOK_WIDTH)}\n$$"


def _as_latex(section: Section) -> Iterator[str]:
    yield rf"\subsection*{{\raggedright {escaped(section.title)}}}"
    yield from _words_as_latex(section)
    if section.lines:
        # Unlike `aligned`, this environment can go on to the next page.
        yield r"{\allowdisplaybreaks\begin{alignat*}{2}"
        yield _display_rows(section.lines, _PAGE_WIDTH)
        yield r"\end{alignat*}}"


def _words_as_latex(section: Section) -> Iterator[str]:
    if section.prose:
        yield rf"{{\raggedright {escaped(section.prose)}\par}}"
    if section.facts:
        yield r"\begin{description}\raggedright"
        yield from (rf"\item[{escaped(key)}] {escaped(text)}" for key, text in section.facts)
        yield r"\end{description}"


def _can_share_a_frame(sections: Sequence[Section]) -> bool:
    are_formulas = all(section.lines for section in sections)
    return are_formulas and sum(len(section.lines) + 2 for section in sections) <= _MOST_LINES_ON_A_SLIDE


def _as_frame(sections: Sequence[Section]) -> str:
    first = sections[0]
    title = escaped(first.title)
    if not first.lines:
        words = "\n".join(_words_as_latex(first))
        content = f"\\parbox{{1.1\\linewidth}}{{\n{words}}}"
    elif len(sections) == 1:
        # A tall display shrinks, which leaves room for longer lines.
        width = max(_SLIDE_WIDTH, _CHARACTERS_PER_LINE_OF_HEIGHT * len(first.lines))
        content = f"${_aligned(first.lines, width)}$"
    else:
        title = ""
        blocks = [f"\\structure{{{escaped(s.title)}}} \\\\\n${_aligned(s.lines, _SLIDE_WIDTH)}$" for s in sections]
        content = "\\begin{tabular}{@{}l@{}}\n" + " \\\\ \\noalign{\\bigskip}\n".join(blocks) + "\n\\end{tabular}"
    heading = f"{{{title}}}" if title else ""
    return f"\\begin{{frame}}{heading}\n{shrunk_to_fit(content)}\n\\end{{frame}}"
