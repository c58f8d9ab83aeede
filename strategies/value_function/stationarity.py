"""First-order conditions that every optimal answer meets, convex or not.

Cuts alone place a smooth optimum only to the square root of a solver's tolerance, and need many rounds
for that. With these conditions, they only have to tell the stationary points apart.
"""

import math
from collections import defaultdict
from dataclasses import replace

from bilevel.toolkit import Expr, Level, Program, Structure
from bilevel.toolkit.algebra import Atom, Box, gradient, interval, typical_coefficient
from bilevel.toolkit.optimality import Side, box_seen_by, impose, optimality_conditions

from .clauses import require_a_zero, require_one
from .parts import continuous, limits
from .rules import rewritten

_LARGEST_TO_DIFFERENTIATE_TWICE = 300


def add_stationarity(problem: Structure, follower: Level, program: Program) -> None:
    """Fritz John conditions in the variables that have derivatives, with the others held fixed.

    Unlike KKT conditions they need no constraint qualification. Rows with constant gradients need none
    anyway, so stay out of the normalisation; if all are such, these are the KKT conditions.
    """
    smooth = follower.variables if follower.duals else smooth_variables(problem, follower)
    if not smooth:
        return
    own = frozenset(smooth)
    rows = tuple(row._replace(body=_with_signs(row.body, own, program)) for row in follower.rows)
    level = replace(follower, variables=smooth, rows=rows, objective=_with_signs(follower.stake, own, program))
    conditions = optimality_conditions(problem, level, program)
    # A shadow price in use exists by the model's own definition, so the objective's weight is 1.
    curved = [] if follower.duals else [s for s in conditions.sides if s.slack.involving(own).degree() > 1]
    weight = Expr.of(1.0)
    if curved:
        weight = Expr.variable(program.add_variable(f"{follower.name}.weight", 0.0, 1.0))
        program.add_row(Expr.sum([weight, *(_size(side, program) for side in curved)]), 1.0, 1.0)
    for slack, multiplier in impose(conditions, program, weight):
        require_a_zero(program, slack, multiplier)
    if not follower.is_convex and follower.stake.size <= _LARGEST_TO_DIFFERENTIATE_TWICE:
        _rule_out_peaks(problem, follower, smooth, program)


def _rule_out_peaks(problem: Structure, follower: Level, smooth: tuple[int, ...], program: Program) -> None:
    """Along a variable that no limit holds back, the objective cannot bend downwards.

    Cuts are slow to remove a peak next to a minimum, because the two differ so little.
    """
    scale = typical_coefficient(follower.stake)
    holding: dict[int, list[Expr]] = defaultdict(list)
    for limit in limits(problem, follower):
        for j in limit.slack.variables:
            holding[j].append(-limit.slack / typical_coefficient(limit.slack))
    in_equalities = {j for row in follower.rows if row.lower == row.upper for j in row.body.variables}
    kinked = {j for atom in follower.stake.atoms() if atom.function == "abs" for j in atom.argument.variables}
    for j, slope in gradient(follower.stake, set(smooth) - in_equalities - kinked).items():
        bend = gradient(slope, {j}).get(j, Expr()) / scale
        if interval(bend, problem.box)[0] < 0:
            require_one(program, [bend, *holding[j]], problem.box)


def smooth_variables(problem: Structure, follower: Level) -> tuple[int, ...]:
    """The continuous variables, less those under an atom that may have no derivative, or end the feasible set."""
    box = box_seen_by(follower, problem)
    atoms = (atom for expr in (follower.stake, *(row.body for row in follower.rows)) for atom in expr.atoms())
    rough = {j for atom in atoms if _is_rough(atom, box) for j in atom.argument.variables}
    return tuple(j for j in continuous(problem, follower) if j not in rough)


def _is_rough(atom: Atom, box: Box) -> bool:
    if atom.function == "abs":
        return any(inner.function == "abs" for inner in atom.argument.atoms())
    if atom.function != "pow" or atom.power % 1 == 0 or atom.power < 0:
        return False
    return interval(atom.argument, box)[0] <= 0


def _with_signs(expr: Expr, own: frozenset[int], program: Program) -> Expr:
    """Writes abs(u) as sign * u, with the sign free in [-1, 1] at the kink: Clarke's generalised gradient."""
    signs: dict[Atom, Expr] = {}

    def rebuild(atom: Atom, argument: Expr) -> Expr:
        if atom.function != "abs" or argument.variables.isdisjoint(own):
            return atom.of(argument)
        if atom not in signs:
            rise, fall, below_one, above_minus_one = (program.add_variable("kink", 0.0) for _ in range(4))
            signs[atom] = sign = Expr.variable(program.add_variable("sign", -1.0, 1.0))
            program.add_row(argument - Expr.affine({rise: 1.0, fall: -1.0}), 0.0, 0.0)
            program.add_row(sign + Expr.variable(below_one), 1.0, 1.0)
            program.add_row(sign - Expr.variable(above_minus_one), -1.0, -1.0)
            require_a_zero(program, rise, below_one)
            require_a_zero(program, fall, above_minus_one)
        return signs[atom] * argument

    return rewritten(expr, {}, rebuild) if any(atom.function == "abs" for atom in expr.atoms()) else expr


def _size(side: Side, program: Program) -> Expr:
    """The multiplier's absolute value, which is at most 1."""
    program.restrict(side.multiplier, -1.0 if side.equality else -math.inf, 1.0)
    if not side.equality:
        return Expr.variable(side.multiplier)
    plus, minus = (program.add_variable(f"{side.name}.{name}", 0.0, 1.0) for name in ("plus", "minus"))
    program.add_row(Expr.affine({side.multiplier: 1.0, plus: -1.0, minus: 1.0}), 0.0, 0.0)
    require_a_zero(program, plus, minus)
    return Expr.affine({plus: 1.0, minus: 1.0})
