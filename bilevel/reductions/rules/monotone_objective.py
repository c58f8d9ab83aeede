"""A follower that minimises a rising function of g may as well minimise g."""

from ...algebra.convexity import lone_atom, shape
from ...algebra.expr import Atom, Expr, net_sum
from ...algebra.intervals import interval
from ...model.structure import Level
from ..editing import Edit, hardness
from ..facts import Signs, box_within
from ..rule import Rule

_REASON = (
    "If h is strictly rising, h(g) and g have the same minimisers. g is easier to solve, and its optimum is not so "
    "flat that tolerances would misplace it."
)


def _rewrite(edit: Edit) -> None:
    problem, clock = edit.problem, edit.clock
    for follower in problem.followers:
        # A shadow price is in the units of the objective.
        if follower.duals or clock.expired or not any(True for _ in follower.stake.atoms()):
            continue
        best, goal, signs = follower, follower.stake, Signs(box_within(problem, follower, follower.rows), follower.rows)
        while (inner := _even_powers(goal, follower, signs) or _peeled(goal, follower, signs)) is not None:
            goal = inner.involving(follower.own)
            new = edit.rewritten(follower, goal)
            # The user's word was about the objective as written.
            if hardness(new) <= hardness(best) and not new.convexity_assumed:
                best = new
        if best is not follower:
            edit.put(follower, best)
            edit.show("{} minimises {}", follower.name, best.objective)


def _peeled(goal: Expr, follower: Level, signs: Signs) -> Expr | None:
    """g or -g, if each term is a function of the one g, and all run the same way."""
    parts = goal.split(follower.own)
    atoms = [lone_atom(monomial) for monomial in parts]
    if (
        not atoms
        or (first := atoms[0]) is None
        or any(a is None or a.argument.terms != first.argument.terms for a in atoms)
    ):
        return None
    span = (signs.least(first.argument), interval(first.argument, signs.box)[1])
    slopes = {_direction(a, _sign(c, signs), span) for a, c in zip(atoms, parts.values(), strict=True) if a}
    return first.argument * slopes.pop() if slopes in ({1}, {-1}) else None


def _direction(atom: Atom, sign: int, span: tuple[float, float]) -> int:
    """1 if sign * atom rises strictly over the span, -1 if it falls, else 0."""
    direction = sign * shape(atom, span)[1]
    # Minimising log(g), or maximising 1/g, has no optimum where g can reach zero.
    has_pole = (atom.function == "log" or atom.power < 0) and span[0] <= 0
    return 0 if has_pole and direction > 0 else direction


def _sign(coefficient: Expr, signs: Signs) -> int:
    return 1 if signs.least(coefficient) > 0 else -1 if signs.least(-coefficient) > 0 else 0


def _even_powers(goal: Expr, follower: Level, signs: Signs) -> Expr | None:
    """u^2, for a positive sum of even powers of one affine u. The square among them has been multiplied out."""
    parts = goal.split(follower.own)
    powers = {m: atom for m in parts if (atom := lone_atom(m)) is not None}
    if not powers:
        return None
    base = next(iter(powers.values())).argument
    for monomial, atom in powers.items():
        is_even = atom.function == "pow" and atom.power > 0 and atom.power % 2 == 0
        if not is_even or _sign(parts[monomial], signs) != 1 or atom.argument.terms not in (base.terms, (-base).terms):
            return None
    if base.degree() != 1:
        return None
    square = (base**2).involving(follower.own)
    rest = Expr.sum(c * Expr({m: 1.0}) for m, c in parts.items() if m not in powers)
    key = (min(base.variables & follower.own),) * 2
    weight = rest.terms.get(key, 0.0) / square.terms[key]
    return square if weight >= 0 and not net_sum([rest, square * -weight]).terms else None


RULE = Rule(
    name="monotone-objective",
    title="Monotone objectives",
    pattern=("min h(g(x, y))", "min g(x, y)"),
    reason=_REASON,
    rewrite=_rewrite,
)
