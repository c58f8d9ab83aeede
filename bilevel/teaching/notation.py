"""Mathematics written twice at once: as text for a terminal, and as LaTeX."""

import math
import re
from collections.abc import Callable, Iterable, Sequence
from enum import IntEnum
from typing import NamedTuple, TypeVar

from ..algebra.expr import Expr, Factor, Monomial

_Item = TypeVar("_Item")

_LONGEST_WHOLE_SUM = 14
_GREEK = {
    *("alpha", "beta", "gamma", "delta", "epsilon", "zeta", "eta", "theta", "kappa", "lambda", "mu", "nu", "xi"),
    *("pi", "rho", "sigma", "tau", "phi", "chi", "psi", "omega"),
}
# Each of these means the same to LaTeX, MathJax and KaTeX, and nothing to Markdown or HTML.
_ESCAPES = {
    **{character: "\\" + character for character in "#$%&_{} "},
    **{character: f"{{{character}}}" for character in "<>*+=:,[]"},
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


class Binding(IntEnum):
    SUM = 0
    PRODUCT = 1
    POWER = 2
    ATOM = 3


class Formula(NamedTuple):
    text: str
    latex: str
    binding: Binding = Binding.ATOM
    negative: bool = False
    """The sign is kept apart, so that a sum can write `a - b` and not `a + -b`."""


ONE = Formula("1", "1")
DOTS = Formula("…", r"\cdots")
AT_MOST, AT_LEAST, EQUALS = Formula(" ≤ ", r" \le "), Formula(" ≥ ", r" \ge "), Formula(" = ", " = ")
IMPLIES = Formula(" ⇒ ", r" \Rightarrow ")
COMMA = Formula(", ", r",\; ")


def printable(text: object) -> str:
    """Users' names must not move a terminal's cursor or start a line."""
    return "".join(c if c.isprintable() else repr(c)[1:-1] for c in str(text))


def upright(text: str) -> str:
    """Any text, for LaTeX's mathematics mode."""
    escaped = (_ESCAPES.get(c, c) if c.isascii() else rf"\text{{{c}}}" for c in printable(text))
    return rf"\mathrm{{{''.join(escaped)}}}"


def symbol(name: str, index: Sequence[object] = ()) -> Formula:
    """`x1` and `x[1]` become x₁ in LaTeX, and `alpha` becomes α."""
    subscripts = [printable(part) for part in index]
    text = printable(name) + (f"[{','.join(subscripts)}]" if index else "")
    if numbered := re.fullmatch(r"([A-Za-z])([0-9]+)", name):
        name, subscripts = numbered[1], [numbered[2], *subscripts]
    base = name if re.fullmatch("[A-Za-z]", name) else f"\\{name}" if name in _GREEK else upright(name)
    below = ",".join(part if re.fullmatch("[0-9]+", part) else upright(part) for part in subscripts)
    return Formula(text, f"{base}_{{{below}}}" if subscripts else base)


def number(value: float) -> Formula:
    size = abs(value)
    if math.isinf(size):
        return Formula("∞", r"\infty", negative=value < 0)
    text = f"{size:.0f}" if size == round(size) and size < 1e9 else f"{size:.6g}"
    digits, _, exponent = text.partition("e")
    if not exponent:
        return Formula(text, text, negative=value < 0)
    latex = ("" if digits == "1" else rf"{digits} \cdot ") + f"10^{{{int(exponent)}}}"
    return Formula(f"{digits}e{int(exponent)}", latex, Binding.PRODUCT, value < 0)


def negated(formula: Formula) -> Formula:
    return _bracketed(formula._replace(negative=False), Binding.PRODUCT)._replace(negative=not formula.negative)


def joined(*parts: Formula) -> Formula:
    """The parts side by side, each with its sign."""
    signs = ["-" if part.negative else "" for part in parts]
    return Formula(
        "".join(sign + part.text for sign, part in zip(signs, parts, strict=True)),
        "".join(sign + part.latex for sign, part in zip(signs, parts, strict=True)),
        Binding.SUM,
    )


def listed(parts: Iterable[Formula]) -> Formula:
    return joined(*[piece for part in parts for piece in (COMMA, part)][1:])


def total(terms: Sequence[_Item], write: Callable[[_Item], Formula], longest: int = _LONGEST_WHOLE_SUM) -> Formula:
    """A sum. The middle of a long one is counted, not written."""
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
        inner = part.binding is Binding.SUM and part.text.startswith("-")
        sign = " - " if part.negative or inner else " + "
        pieces.append(Formula(sign + part.text[inner:], sign + part.latex[inner:]))
    return joined(*pieces)


def product(factors: Sequence[Formula]) -> Formula:
    negative = sum(factor.negative for factor in factors) % 2 == 1
    sizes = [size for factor in factors if (size := factor._replace(negative=False)) != ONE] or [ONE]
    if len(sizes) == 1:
        return negated(sizes[0]) if negative else sizes[0]
    first, *rest = (_bracketed(size, Binding.PRODUCT) for size in sizes)
    text, latex = first.text, first.latex
    for factor in rest:
        text += "·" + factor.text
        latex += (r" \cdot " if factor.latex[0].isdigit() or len(text) > 8 else r"\,") + factor.latex
    return Formula(text, latex, Binding.PRODUCT, negative)


def quotient(top: Formula, bottom: Formula) -> Formula:
    size = top._replace(negative=False)
    text = f"{_bracketed(size, Binding.PRODUCT).text}/{_bracketed(bottom, Binding.POWER).text}"
    return Formula(text, rf"\frac{{{size.latex}}}{{{joined(bottom).latex}}}", Binding.PRODUCT, top.negative)


def power(base: Formula, exponent: Formula) -> Formula:
    if exponent == ONE:
        return base
    base = _bracketed(base, Binding.ATOM)
    text = f"{base.text}^{_bracketed(exponent, Binding.ATOM).text}"
    return Formula(text, f"{base.latex}^{{{joined(exponent).latex}}}", Binding.POWER)


def call(function: str, argument: Formula) -> Formula:
    text, latex, *_ = joined(argument)
    if function == "abs":
        return Formula(f"|{text}|", rf"\left|{latex}\right|")
    if function == "sqrt":
        return Formula(f"sqrt({text})", rf"\sqrt{{{latex}}}")
    name = f"\\{function}" if function in _LATEX_FUNCTIONS else upright(function) if function else ""
    return Formula(f"{function}({text})", name + _in_brackets(latex))


def either(condition: Formula, then: Formula, otherwise: Formula) -> Formula:
    test, first, second = map(joined, (condition, then, otherwise))
    rows = rf"{first.latex} & \text{{if }} {test.latex} \\ {second.latex} & \text{{otherwise}}"
    return Formula(f"({first.text} if {test.text}, else {second.text})", rf"\begin{{cases}} {rows} \end{{cases}}")


def connected(parts: Sequence[Formula], link: Formula) -> Formula:
    """Propositions, with `and`, `or` or another connective between them."""
    return joined(*[piece for part in parts for piece in (link, _bracketed(part, Binding.PRODUCT))][1:])


def from_expr(expr: Expr, name: Callable[[int], Formula]) -> Formula:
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
    if positive := [position for position, (_, coefficient) in enumerate(terms) if coefficient > 0]:
        terms.insert(0, terms.pop(-1 if positive[0] and expr.constant > 0 else positive[0]))
    return total(terms, write_term)


def _bracketed(formula: Formula, needed: Binding) -> Formula:
    if formula.binding >= needed and not formula.negative:
        return formula
    text, latex, *_ = joined(formula)
    return Formula(f"({text})", _in_brackets(latex))


def _in_brackets(latex: str) -> str:
    # A line cannot break between \left and \right, so only tall formulas get them.
    return rf"\left({latex}\right)" if r"\frac" in latex else f"({latex})"
