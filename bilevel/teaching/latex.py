"""LaTeX that keeps users' text as text, and formulas within the page."""

import re

from .notation import GREEK_LETTERS, SYMBOLS, printable

_IN_TEXT = {
    **{character: "\\" + character for character in "#$%&_{}"},
    **{character: f"{{{character}}}" for character in "[]"},
    **{symbol: rf"\({latex}\)" for symbol, latex in (SYMBOLS | GREEK_LETTERS).items()},
    "\\": r"\textbackslash{}",
    "^": r"\textasciicircum{}",
    "~": r"\textasciitilde{}",
    "<": r"\textless{}",
    ">": r"\textgreater{}",
    "|": r"\textbar{}",
    "∞": r"$\infty$",
    "→": r"$\to$",
    "…": r"\dots{}",
}
_BETWEEN_TERMS = re.compile(r"(?= (?:[-+=<>]|\\le|\\ge|\\lor|\\land|\\Rightarrow|\\;\\perp\\;) )|(?<=,\\;)")
_BETWEEN_FACTORS = re.compile(r"(?= \\cdot )|(?<=\}\.)")
_BREAKS = (
    (re.compile(r"(?<=,\\;)|(?= \\lor )"), False),
    (_BETWEEN_TERMS, False),
    (_BETWEEN_FACTORS, False),
    (_BETWEEN_TERMS, True),
    (_BETWEEN_FACTORS, True),
)
"""Where a line may end, from best to worst, and whether that may be within brackets."""
_TOKEN = re.compile(r"\\[A-Za-z]+|\\.|.")
_WITHOUT_WIDTH = {r"\mathrm", r"\text", r"\left", r"\right", r"\underset", r"\frac", r"\,", "{", "}", "_", "^"}


def escaped(text: str) -> str:
    """Returns any text for LaTeX's text mode."""
    return "".join(_IN_TEXT.get(character, character) for character in printable(text))


def typeset_width(formula: str) -> int:
    """Estimates a formula's width, in characters. A command such as \\lambda counts as one."""
    return sum(token not in _WITHOUT_WIDTH for token in _TOKEN.findall(formula))


def broken_into_lines(formula: str, width: int, indent: int = 4) -> list[str]:
    """Breaks a formula before operators that no group encloses, since displayed mathematics does not wrap.

    Args:
        formula: In LaTeX's mathematics mode.
        width: The most characters in a line, if the formula allows it.
        indent: By how much the lines after the first are shorter.
    """
    pieces = [formula]
    # A piece that is still too wide is split further, at ever worse places.
    for places, within_brackets in _BREAKS:
        finer = []
        for piece in pieces:
            fits = typeset_width(piece) <= width - indent
            finer += [piece] if fits else _split(piece, places, within_brackets=within_brackets)
        pieces = finer
    lines = [""]
    for piece in pieces:
        room = width if len(lines) == 1 else width - indent
        if lines[-1] and typeset_width(lines[-1] + piece) > room:
            lines.append("")
        lines[-1] += piece
    return lines


def _split(formula: str, places: re.Pattern[str], *, within_brackets: bool) -> list[str]:
    """Splits at those of the places that no group encloses."""
    pieces = [""]
    for part in places.split(formula):
        is_in_brackets = pieces[-1].count("(") > pieces[-1].count(")")
        if pieces[-1] and _has_closed_its_groups(pieces[-1]) and (within_brackets or not is_in_brackets):
            pieces.append("")
        pieces[-1] += part
    return pieces


def _has_closed_its_groups(piece: str) -> bool:
    marks = re.findall(r"\\left|\\right|\\begin|\\end|\\.|[{}]", piece)
    pairs = (("{", "}"), (r"\left", r"\right"), (r"\begin", r"\end"))
    return all(marks.count(opening) == marks.count(closing) for opening, closing in pairs)


def shrunk_to_fit(content: str) -> str:
    """Returns the content in a box that shrinks if it is too wide or too tall for the page. It needs graphicx."""
    return "\n".join(
        [
            rf"\sbox0{{{content}}}",
            r"\ifdim\wd0>\linewidth \sbox0{\resizebox{\linewidth}{!}{\usebox0}}\fi",
            r"\ifdim\dimexpr\ht0+\dp0>0.8\textheight \sbox0{\resizebox*{!}{0.8\textheight}{\usebox0}}\fi",
            r"\centerline{\usebox0}",
        ]
    )
