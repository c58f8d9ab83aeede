"""Functions that are one expression where a test is nonnegative and another elsewhere, as Expr_if states them."""

from collections.abc import Callable, Iterator

from .. import numerics
from .expr import Atom, Expr, Factor, net_sum, ratio
from .intervals import Box, interval
from .nonsmooth import hinge


def joined(test: Expr, above: Expr, below: Expr, box: Box) -> Expr | None:
    """Returns one expression with abs that equals `above` where test >= 0, and `below` elsewhere.

    If above - below = slope * test, that is below + slope * max(test, 0). Returns None unless the two meet, to nine
    digits, where the test is zero, and each is defined on the whole box.
    """
    if any(may_be_undefined(atom, box) for part in (above, below) for atom in part.atoms()):
        return None
    if (join := _join(test, above, below)) is not None:
        return join
    # Kinks further out along the test belong to one side, and add nothing on the other.
    above = on_side(above, test)
    below = on_side(below, -test)
    near_above, near_below = on_side(above, -test), on_side(below, test)
    join = _join(test, near_above, near_below)
    return None if join is None else net_sum([join, above, -near_above, below, -near_below])


def on_side(expr: Expr, test: Expr) -> Expr:
    """Returns the expression for where test >= 0, without each abs whose sign that settles."""

    def settled(atom: Atom) -> Expr:
        argument = on_side(atom.argument, test)
        if atom.function == "abs" and (slope := ratio(argument, test)) is not None:
            offset = net_sum([Expr.of(argument.constant), Expr.of(-slope * test.constant)]).constant
            if offset * slope >= 0:
                return argument if slope > 0 else -argument
        return atom.of(argument)

    if not any(atom.function == "abs" and ratio(atom.argument, test) for atom in expr.atoms()):
        return expr
    return net_sum(_terms_with(expr, settled))


def may_be_undefined(atom: Atom, box: Box) -> bool:
    """True if the atom is a log, root or negative power whose argument may leave its domain within the box."""
    is_pole = atom.function == "log" or atom.power < 0
    is_root = atom.power % 1 != 0
    if not (is_pole or is_root):
        return False
    low, high = interval(atom.argument, box)
    return not (low > 0 or (low == 0 and not is_pole) or (high < 0 and atom.function == "pow" and not is_root))


def guarded(expr: Expr, switch: Expr, box: Box) -> Expr:
    """Returns an expression that equals this one where the 0-1 `switch` is 1, and is defined where that is 0."""

    def safe(atom: Atom) -> Expr:
        argument = guarded(atom.argument, switch, box)
        return atom.of(argument * switch + 1 - switch if may_be_undefined(atom, box) else argument)

    if not any(may_be_undefined(atom, box) for atom in expr.atoms()):
        return expr
    return Expr.sum(_terms_with(expr, safe))


def _terms_with(expr: Expr, replacement: Callable[[Atom], Expr]) -> Iterator[Expr]:
    """Yields each term with its atoms replaced."""
    for monomial, coefficient in expr.terms.items():
        product = Expr.of(coefficient)
        for factor in monomial:
            product *= Expr.variable(factor) if isinstance(factor, int) else replacement(factor)
        yield product


def _join(test: Expr, above: Expr, below: Expr) -> Expr | None:
    step = net_sum([above, -below])
    if (slope := _quotient(step, test)) is None:
        return None
    curvature = ratio(slope, test)
    if curvature is None:
        return net_sum([below, slope * hinge(test)])
    # A squared hinge is kept whole, on the more curved side, since that shows its convexity.
    if above.degree() < below.degree() or (above.degree() == below.degree() and curvature < 0):
        return _join(-test, below, above)
    return net_sum([below, net_sum([slope, test * -curvature]) * hinge(test), hinge(test) ** 2 * curvature])


def _quotient(top: Expr, bottom: Expr) -> Expr | None:
    """Returns top / bottom if nothing remains, by long division in a factor that the divisor holds only as a term."""
    if not top.terms:
        return top
    alone = (m[0] for m in bottom.terms if len(m) == 1)
    pivot: Factor | None = next((f for f in alone if sum(f in m for m in bottom.terms) == 1), None)
    if pivot is None:
        slope = ratio(top, bottom)
        meets = slope is not None and abs(top.constant - slope * bottom.constant) <= numerics.EPSILON * abs(
            top.constant
        )
        return Expr.of(slope) if slope is not None and meets else None
    quotient = Expr()
    rest = top
    sizes = {m: abs(c) for m, c in top.terms.items()}
    for power in range(max(m.count(pivot) for m in top.terms), 0, -1):
        leading = {m: c for m, c in rest.terms.items() if m.count(pivot) == power}
        part = Expr({m[: m.index(pivot)] + m[m.index(pivot) + 1 :]: c for m, c in leading.items()})
        part /= bottom.terms[(pivot,)]
        quotient += part
        rest -= part * bottom
        sizes |= {m: max(abs(c), sizes.get(m, 0.0)) for m, c in (part * bottom).terms.items()}
    return quotient if all(abs(c) <= numerics.EPSILON * sizes[m] for m, c in rest.terms.items()) else None
