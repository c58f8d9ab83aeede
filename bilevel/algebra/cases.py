"""Functions that are one expression where a test is nonnegative, and another elsewhere."""

from .expr import Atom, Expr, Factor, net_sum, ratio
from .intervals import Box, interval
from .nonsmooth import hinge

# Data typed to nine digits still make two pieces meet.
_MEETS = 1e-9


def joined(test: Expr, above: Expr, below: Expr, box: Box) -> Expr | None:
    """One expression with abs, if the two meet where the test is zero, and each is defined on the whole box."""
    if any(may_be_undefined(atom, box) for part in (above, below) for atom in part.atoms()):
        return None
    if (join := _join(test, above, below)) is not None:
        return join
    # Kinks further out along the test belong to one side, and add nothing on the other.
    above, below = on_side(above, test), on_side(below, -test)
    near_above, near_below = on_side(above, -test), on_side(below, test)
    join = _join(test, near_above, near_below)
    return None if join is None else net_sum([join, above, -near_above, below, -near_below])


def on_side(expr: Expr, test: Expr) -> Expr:
    """The expression where the test is nonnegative, without each abs whose sign that settles."""

    def settled(atom: Atom) -> Expr:
        argument = on_side(atom.argument, test)
        if atom.function == "abs" and (slope := ratio(argument, test)) is not None:
            offset = net_sum([Expr.of(argument.constant), Expr.of(-slope * test.constant)]).constant
            if offset * slope >= 0:
                return argument if slope > 0 else -argument
        return atom.of(argument)

    if not any(atom.function == "abs" and ratio(atom.argument, test) for atom in expr.atoms()):
        return expr
    return net_sum(
        _product(c, [Expr.variable(f) if isinstance(f, int) else settled(f) for f in m]) for m, c in expr.terms.items()
    )


def may_be_undefined(atom: Atom, box: Box) -> bool:
    is_pole, is_root = atom.function == "log" or atom.power < 0, atom.power % 1 != 0
    if not (is_pole or is_root):
        return False
    low, high = interval(atom.argument, box)
    return not (low > 0 or (low == 0 and not is_pole) or (high < 0 and atom.function == "pow" and not is_root))


def guarded(expr: Expr, switch: Expr, box: Box) -> Expr:
    """Equal to the expression where the 0-1 switch is 1, and defined everywhere else."""

    def safe(atom: Atom) -> Expr:
        argument = guarded(atom.argument, switch, box)
        return atom.of(argument * switch + 1 - switch if may_be_undefined(atom, box) else argument)

    if not any(may_be_undefined(atom, box) for atom in expr.atoms()):
        return expr
    return Expr.sum(
        _product(c, [Expr.variable(f) if isinstance(f, int) else safe(f) for f in m]) for m, c in expr.terms.items()
    )


def _product(coefficient: float, factors: list[Expr]) -> Expr:
    product = Expr.of(coefficient)
    for factor in factors:
        product *= factor
    return product


def _join(test: Expr, above: Expr, below: Expr) -> Expr | None:
    step = net_sum([above, -below])
    if (slope := _quotient(step, test)) is None:
        return None
    bend = ratio(slope, test)
    if bend is None:
        return net_sum([below, slope * hinge(test)])
    # A squared hinge is kept whole, on the more curved side, since that shows its convexity.
    if (above.degree(), bend) < (below.degree(), 0):
        return _join(-test, below, above)
    return net_sum([below, net_sum([slope, test * -bend]) * hinge(test), hinge(test) ** 2 * bend])


def _quotient(top: Expr, bottom: Expr) -> Expr | None:
    """top / bottom if nothing remains, by long division in a factor that the divisor holds only as a term."""
    if not top.terms:
        return top
    alone = (m[0] for m in bottom.terms if len(m) == 1)
    pivot: Factor | None = next((f for f in alone if sum(f in m for m in bottom.terms) == 1), None)
    if pivot is None:
        slope = ratio(top, bottom)
        meets = slope is not None and abs(top.constant - slope * bottom.constant) <= _MEETS * abs(top.constant)
        return Expr.of(slope) if slope is not None and meets else None
    quotient, rest, sizes = Expr(), top, {m: abs(c) for m, c in top.terms.items()}
    for power in range(max(m.count(pivot) for m in top.terms), 0, -1):
        leading = {m: c for m, c in rest.terms.items() if m.count(pivot) == power}
        part = Expr({m[: m.index(pivot)] + m[m.index(pivot) + 1 :]: c for m, c in leading.items()})
        part /= bottom.terms[(pivot,)]
        quotient, rest = quotient + part, rest - part * bottom
        sizes |= {m: max(abs(c), sizes.get(m, 0.0)) for m, c in (part * bottom).terms.items()}
    return quotient if all(abs(c) <= _MEETS * sizes[m] for m, c in rest.terms.items()) else None
