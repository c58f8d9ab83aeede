"""An explanation's parts, and their three renderings."""

import re
import shutil
import textwrap
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from typing import NamedTuple

from ..notation import SYMBOLS, Formula, joined, printable, upright

_NARROWEST, _WIDEST = 60, 120
_LONGEST_TYPESET_LINE = 90
# Stands for a space at which a line must not break.
_GLUE = "\0"
_LATEX_TEXT = {
    **{character: "\\" + character for character in "#$%&_{}"},
    **{character: f"{{{character}}}" for character in "[]"},
    **{symbol: rf"\({latex}\)" for symbol, latex in SYMBOLS.items()},
    "\\": r"\textbackslash{}",
    "^": r"\textasciicircum{}",
    "~": r"\textasciitilde{}",
    "<": r"\textless{}",
    ">": r"\textgreater{}",
    "|": r"\textbar{}",
    "→": r"$\to$",
    "…": r"\dots{}",
}


class Line(NamedTuple):
    lead: str
    """Such as "subject to"."""
    formula: Formula
    note: str = ""
    """The component's name."""


class Section(NamedTuple):
    title: str
    prose: str = ""
    lines: Sequence[Line] = ()
    facts: Sequence[tuple[str, str]] = ()


@dataclass(frozen=True, repr=False)
class Explanation:
    """Prints as text, and shows as typeset mathematics in a notebook."""

    _sections: tuple[Section, ...]

    def __str__(self) -> str:
        width = min(max(shutil.get_terminal_size((_WIDEST, 24)).columns, _NARROWEST), _WIDEST)
        return "\n\n".join("\n".join(_as_text(section, width)) for section in self._sections)

    __repr__ = __str__

    def latex(self) -> str:
        """A fragment for a document that loads amsmath and amssymb."""
        return "\n\n".join("\n".join(_as_latex(section)) for section in self._sections)

    _repr_latex_ = latex

    def _repr_markdown_(self) -> str:
        return "\n\n".join(part for section in self._sections for part in _as_markdown(section))


def _as_text(section: Section, width: int) -> Iterator[str]:
    yield printable(section.title)
    yield from _wrapped(printable(section.prose), "  ", width)
    yield from _columns([(printable(key), printable(text), "") for key, text in section.facts], width, 0)
    yield from _columns(
        [(lead, _unbreakable(formula), printable(note)) for lead, formula, note in section.lines], width, 4
    )


def _unbreakable(formula: Formula) -> str:
    """Lines break before an operator, but not within short brackets."""
    text = re.sub(r"(?<!,) (?![-+≤≥=⟂] )", _GLUE, joined(formula).text)
    return re.sub(r"\([^()]{1,40}\)", lambda found: found[0].replace(" ", _GLUE), text)


def _columns(rows: Sequence[tuple[str, str, str]], width: int, overhang: int) -> Iterator[str]:
    margin = min(max((len(lead) for lead, _, _ in rows), default=0), 2 * width // 5)
    laid = [(_wrapped(text, f"  {lead:{margin}}  ", width, margin + 4 + overhang), note) for lead, text, note in rows]
    ends = (len(lines[-1]) for lines, note in laid if note and len(lines[-1]) + len(note) + 5 <= width)
    column = max(ends, default=0)
    for lines, note in laid:
        if note:
            start = min(column + 3, width - len(note) - 2)
            if start < len(lines[-1]) + 2:
                lines.append("")
            lines[-1] = f"{lines[-1]:{max(start, 0)}}({note})"
        yield from lines


def _wrapped(text: str, start: str, width: int, indent: int = 2) -> list[str]:
    wrapper = textwrap.TextWrapper(width, start, " " * indent, break_long_words=False, break_on_hyphens=False)
    return [line.replace(_GLUE, " ") for line in wrapper.wrap(text)]


def _aligned(lines: Iterable[Line]) -> str:
    rows = []
    for lead, formula, note in lines:
        first, *rest = _broken(joined(formula).latex)
        rows += [rf"&\text{{{lead}}} && {first}", *(rf"& && \qquad {{}}{part}" for part in rest)]
        if note:
            is_long = _typeset_length((first, *rest)[-1]) + len(note) > _LONGEST_TYPESET_LINE
            rows[-1] += (" \\\\\n& &&" if is_long else "") + rf" \qquad ({upright(note)})"
    return "\\begin{aligned}\n" + " \\\\\n".join(rows) + "\n\\end{aligned}"


def _broken(latex: str) -> list[str]:
    """Typeset mathematics does not wrap by itself. It may break before an operator that no group encloses."""
    lines, piece = [""], ""
    for part in re.split(r"(?= (?:[-+=]|\\le|\\ge) )|(?<=,\\;)", latex):
        piece += part
        marks = re.findall(r"\\left|\\right|\\.|[{}]", piece)
        if piece.count("(") > piece.count(")") and _typeset_length(piece) < 8:
            continue
        if marks.count("{") == marks.count("}") and marks.count(r"\left") == marks.count(r"\right"):
            if lines[-1] and _typeset_length(lines[-1] + piece) > _LONGEST_TYPESET_LINE:
                lines.append("")
            lines[-1], piece = lines[-1] + piece, ""
    return [*lines[:-1], lines[-1] + piece]


def _typeset_length(latex: str) -> int:
    return len(re.sub(r"\\[A-Za-z]+|[\\{}_^]", "", latex))


def _as_markdown(section: Section) -> Iterator[str]:
    def plain(text: str) -> str:
        # Jupyter looks for mathematics after Markdown has run, so a dollar sign needs an element of its own.
        escaped = re.sub(r"[\\`*_\[\]<>&|~#!]", lambda found: f"&#{ord(found[0])};", printable(text))
        return escaped.replace("$", "<span>&#36;</span>")

    yield f"#### {plain(section.title)}"
    if section.prose:
        yield plain(section.prose)
    if section.facts:
        yield "\n".join(f"- **{plain(key)}**: {plain(text)}" for key, text in section.facts)
    if section.lines:
        yield f"$$\n{_aligned(section.lines)}\n$$"


def _as_latex(section: Section) -> Iterator[str]:
    def plain(text: str) -> str:
        return "".join(_LATEX_TEXT.get(character, character) for character in printable(text))

    yield rf"\subsection*{{{plain(section.title)}}}"
    if section.prose:
        yield plain(section.prose)
    if section.facts:
        yield r"\begin{description}"
        yield from (rf"\item[{plain(key)}] {plain(text)}" for key, text in section.facts)
        yield r"\end{description}"
    if section.lines:
        yield f"\\[\n{_aligned(section.lines)}\n\\]"
