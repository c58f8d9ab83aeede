"""Mathematics written twice at once: as text for a terminal, and as LaTeX."""

import math
import re
from collections.abc import Callable, Iterable, Sequence
from enum import IntEnum
from itertools import pairwise
from typing import NamedTuple, TypeVar

from ..algebra.expr import Expr, Factor, Monomial

_Item = TypeVar("_Item")

_LONGEST_WHOLE_SUM = 14
_LONGEST_FRACTION = 40
_GREEK_NAMES = (
    *("alpha", "beta", "gamma", "delta", "epsilon", "zeta", "eta", "theta", "kappa", "lambda", "mu", "nu", "xi"),
    *("pi", "rho", "sigma", "tau", "phi", "chi", "psi", "omega"),
)
GREEK_LETTERS = {letter: f"\\{name}" for letter, name in zip("αβγδεζηθκλμνξπρστφχψω", _GREEK_NAMES, strict=True)}
"""In LaTeX's mathematics mode."""
# Each of these means the same to LaTeX, MathJax and KaTeX, and nothing to Markdown or HTML.
_ESCAPES = {
    **{character: "\\" + character for character in "#$%&_{} "},
    **{character: f"{{{character}}}" for character in "<>*+=:,[]"},
    **{letter: f"{{{command}}}" for letter, command in GREEK_LETTERS.items()},
    "…": r"\dots ",
    "\\": r"\backslash ",
    "^": r"{\wedge}",
    "~": r"{\sim}",
    "-": r"\text{-}",
    "`": r"\text{'}",
    "'": r"\text{'}",
}
SYMBOLS = {
    "≤": r"\le",
    "≥": r"\ge",
    "−": "-",
    "·": r"\cdot",
    "‖": r"\|",
    "∂": r"\partial",
    "√": r"\surd",
    "′": "'",
    "∀": r"\forall",
    "∈": r"\in",
    "ℤ": r"\mathbb{Z}",
    "ℝ": r"\mathbb{R}",
    "²": "^2",
    "ⁿ": "^n",
    "ᵏ": "^k",
    "₁": "_1",
    "₂": "_2",
    "ₖ": "_k",
}
"""In LaTeX's mathematics mode."""
_LATEX_FUNCTIONS = {"exp", "log", "sin", "cos", "tan", "sinh", "cosh", "tanh", "max", "min"}


class Precedence(IntEnum):
    """How tightly a formula's outermost operator binds, which decides where brackets are needed."""

    SUM = 0
    PRODUCT = 1
    POWER = 2
    ATOM = 3


class Formula(NamedTuple):
    """A piece of mathematics, as text and as LaTeX."""

    text: str
    latex: str
    precedence: Precedence = Precedence.ATOM
    negative: bool = False
    """The sign is kept apart, so that a sum can write `a - b` and not `a + -b`."""


ZERO = Formula("0", "0")
ONE = Formula("1", "1")
DOTS = Formula("…", r"\cdots")
AT_MOST = Formula(" ≤ ", r" \le ")
AT_LEAST = Formula(" ≥ ", r" \ge ")
EQUALS = Formula(" = ", " = ")
BELOW = Formula(" < ", " < ")
ABOVE = Formula(" > ", " > ")
OR = Formula(" or ", r" \lor ")
IMPLIES = Formula(" ⇒ ", r" \Rightarrow ")
COMMA = Formula(", ", r",\; ")


def printable(text: object) -> str:
    """Escapes control characters, so that a user's name cannot move a terminal's cursor or start a line."""
    return "".join(c if c.isprintable() else repr(c)[1:-1] for c in str(text))


def upright(text: str) -> str:
    """Returns any text for LaTeX's mathematics mode."""
    escaped = (_ESCAPES.get(c, c if c.isascii() else rf"\text{{{c}}}") for c in printable(text))
    return rf"\mathrm{{{''.join(escaped)}}}"


def symbol(name: str, index: Sequence[object] = ()) -> Formula:
    """Returns a name with its index. In LaTeX, `x1` and `x[1]` become x₁, and `alpha` becomes α."""
    subscripts = [printable(part) for part in index]
    text = printable(name) + (f"[{','.join(subscripts)}]" if index else "")
    if numbered := re.fullmatch(r"([A-Za-z])([0-9]+)", name):
        name, subscripts = numbered[1], [numbered[2], *subscripts]
    base = f"\\{name}" if name in _GREEK_NAMES else upright(name)
    if re.fullmatch("[A-Za-z]", name):
        base = name
    below = ",".join(part if re.fullmatch("[0-9]+", part) else upright(part) for part in subscripts)
    return Formula(text, f"{base}_{{{below}}}" if subscripts else base)


def subscripted(letter: str, label: str) -> Formula:
    """Returns a Greek letter with a constraint's name below it, such as λ[supply]."""
    return Formula(f"{letter}[{printable(label)}]", f"{GREEK_LETTERS[letter]}_{{{upright(label)}}}")


def number(value: float) -> Formula:
    """Returns a whole number in full, and any other to six digits."""
    size = abs(value)
    if math.isinf(size):
        return Formula("∞", r"\infty", negative=value < 0)
    text = f"{size:.0f}" if size == round(size) and size < 1e9 else f"{size:.6g}"
    digits, _, exponent = text.partition("e")
    if not exponent:
        return Formula(text, text, negative=value < 0)
    latex = ("" if digits == "1" else rf"{digits} \cdot ") + f"10^{{{int(exponent)}}}"
    return Formula(f"{digits}e{int(exponent)}", latex, Precedence.PRODUCT, value < 0)


def negated(formula: Formula) -> Formula:
    """Returns the formula with the opposite sign, in brackets if it is a sum."""
    return _bracketed(formula._replace(negative=False), Precedence.PRODUCT)._replace(negative=not formula.negative)


def joined(*parts: Formula) -> Formula:
    """Returns the parts side by side, each with its sign."""
    signs = ["-" if part.negative else "" for part in parts]
    return Formula(
        "".join(sign + part.text for sign, part in zip(signs, parts, strict=True)),
        "".join(sign + part.latex for sign, part in zip(signs, parts, strict=True)),
        Precedence.SUM,
    )


def listed(parts: Iterable[Formula]) -> Formula:
    """Returns the parts with commas between them."""
    return separated(parts, COMMA)


def separated(parts: Iterable[Formula], separator: Formula) -> Formula:
    """Returns the parts with the separator between them."""
    pieces: list[Formula] = []
    for part in parts:
        if pieces:
            pieces.append(separator)
        pieces.append(part)
    return joined(*pieces)


def total(terms: Sequence[_Item], write: Callable[[_Item], Formula], longest: int = _LONGEST_WHOLE_SUM) -> Formula:
    """Returns the sum of the terms. With more than `longest`, the middle ones are counted and not written."""
    if len(terms) <= max(longest, 3):
        parts = [write(term) for term in terms]
    else:
        head = terms[: 2 if longest > 3 else 1]
        count = f"{len(terms) - len(head) - 1:,}"
        gap = Formula(f"…{count} more…", rf"\underset{{\text{{{count} more}}}}{{\cdots}}")
        parts = [*map(write, head), gap, write(terms[-1])]
        parts[-2] = gap._replace(negative=parts[-3].negative and parts[-1].negative)
    if len(parts) < 2:
        return parts[0] if parts else number(0)
    pieces = [parts[0]]
    for part in parts[1:]:
        # A sum inside a sum brings its own first sign.
        if part.precedence is Precedence.SUM and part.text.startswith("-"):
            pieces.append(Formula(f" - {part.text[1:]}", f" - {part.latex[1:]}"))
        else:
            sign = " - " if part.negative else " + "
            pieces.append(Formula(sign + part.text, sign + part.latex))
    return joined(*pieces)


def product(factors: Sequence[Formula]) -> Formula:
    """Returns the product, with one sign in front and no factors of 1."""
    negative = sum(factor.negative for factor in factors) % 2 == 1
    sizes = [factor._replace(negative=False) for factor in factors]
    sizes = [size for size in sizes if size != ONE] or [ONE]
    if len(sizes) == 1:
        return negated(sizes[0]) if negative else sizes[0]
    first, *rest = (_bracketed(size, Precedence.PRODUCT) for size in sizes)
    text, latex = first.text, first.latex
    for before, factor in pairwise([first, *rest]):
        text += "·" + factor.text
        needs_a_dot = factor.latex[0].isdigit() or any(part.latex.startswith(r"\mathrm") for part in (before, factor))
        latex += (r" \cdot " if needs_a_dot else r"\,") + factor.latex
    return Formula(text, latex, Precedence.PRODUCT, negative)


def quotient(top: Formula, bottom: Formula) -> Formula:
    """Returns top / bottom."""
    size = top._replace(negative=False)
    text = f"{_bracketed(size, Precedence.PRODUCT).text}/{_bracketed(bottom, Precedence.POWER).text}"
    if len(text) > _LONGEST_FRACTION:  # A line cannot break within \frac.
        latex = f"{_bracketed(size, Precedence.PRODUCT).latex} / {_bracketed(bottom, Precedence.POWER).latex}"
        return Formula(text, latex, Precedence.PRODUCT, top.negative)
    return Formula(text, rf"\frac{{{size.latex}}}{{{joined(bottom).latex}}}", Precedence.PRODUCT, top.negative)


def power(base: Formula, exponent: Formula) -> Formula:
    """Returns base ^ exponent."""
    if exponent == ONE:
        return base
    base = _bracketed(base, Precedence.ATOM)
    text = f"{base.text}^{_bracketed(exponent, Precedence.ATOM).text}"
    return Formula(text, f"{base.latex}^{{{joined(exponent).latex}}}", Precedence.POWER)


def call(function: str, argument: Formula) -> Formula:
    """Returns a function of the argument. Without a name, it is the argument in brackets."""
    text, latex, *_ = joined(argument)
    if function == "abs":
        return Formula(f"|{text}|", rf"\left|{latex}\right|")
    if function == "sqrt":
        return Formula(f"sqrt({text})", rf"\sqrt{{{latex}}}")
    if not function:
        return Formula(f"({text})", _in_brackets(latex))
    name = f"\\{function}" if function in _LATEX_FUNCTIONS else upright(function)
    return Formula(f"{function}({text})", name + _in_brackets(latex))


def either(condition: Formula, then: Formula, otherwise: Formula) -> Formula:
    """Returns a definition by cases."""
    test, first, second = map(joined, (condition, then, otherwise))
    rows = rf"{first.latex} & \text{{if }} {test.latex} \\ {second.latex} & \text{{otherwise}}"
    return Formula(f"({first.text} if {test.text}, else {second.text})", rf"\begin{{cases}} {rows} \end{{cases}}")


def connected(parts: Sequence[Formula], link: Formula) -> Formula:
    """Returns the propositions with `and`, `or` or another connective between them."""
    return separated((_bracketed(part, Precedence.PRODUCT) for part in parts), link)


def from_expr(expr: Expr, name: Callable[[int], Formula]) -> Formula:
    """Returns an expression over numbered variables, each of which `name` writes."""

    def write_factor(factor: Factor, count: int) -> Formula:
        if isinstance(factor, int):
            return power(name(factor), number(count))
        inner = from_expr(factor.argument, name)
        base = inner if factor.function == "pow" else call(factor.function, inner)
        return power(base, number(count * factor.power))

    def write_term(term: tuple[Monomial, float]) -> Formula:
        monomial, coefficient = term
        return product([number(coefficient), *(write_factor(f, monomial.count(f)) for f in dict.fromkeys(monomial))])

    # `4 - x` reads better than `-x + 4`, and `x - 4` than `-4 + x`.
    terms = sorted(expr.terms.items(), key=lambda term: not term[0])
    positive = [position for position, (_, coefficient) in enumerate(terms) if coefficient > 0]
    if positive and positive[0] > 0:
        first = len(terms) - 1 if expr.constant > 0 else positive[0]
        terms.insert(0, terms.pop(first))
    return total(terms, write_term)


def _bracketed(formula: Formula, needed: Precedence) -> Formula:
    if formula.precedence >= needed and not formula.negative:
        return formula
    text, latex, *_ = joined(formula)
    return Formula(f"({text})", _in_brackets(latex))


def _in_brackets(latex: str) -> str:
    # A line cannot break between \left and \right, so only short, tall formulas get them.
    if r"\frac" not in latex:
        return f"({latex})"
    return rf"\Bigl({latex}\Bigr)" if len(latex) > 2 * _LONGEST_FRACTION else rf"\left({latex}\right)"
