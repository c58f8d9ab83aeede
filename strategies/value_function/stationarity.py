"""Fritz John conditions, and a second-order one, which every optimal response meets, convex or not.

Cuts alone place a smooth optimum only to the square root of a solver's tolerance, and need many iterations
for that. With these conditions, they only have to tell the stationary points apart.
"""

import math
from collections import defaultdict
from dataclasses import replace

from bilevel import numerics
from bilevel.toolkit import Expr, Level, Program, Structure
from bilevel.toolkit.algebra import Atom, Box, gradient, interval, typical_coefficient
from bilevel.toolkit.optimality import Side, box_seen_by, impose, optimality_conditions

from .disjunctions import add_complementarity, add_disjunction
from .lower_level import continuous_variables, slacks
from .parametric_responses import substituted

_LARGEST_TO_DIFFERENTIATE_TWICE = 300


def add_stationarity(problem: Structure, follower: Level, program: Program) -> None:
    """Adds the follower's Fritz John conditions, in the variables that have derivatives, to the program.

        w grad f + sum of m_i grad g_i = 0,   m_i g_i = 0,   w + sum of |m_i| over the nonlinear rows = 1

    Unlike the KKT conditions they need no constraint qualification. Rows with constant gradients need none anyway, so
    they stay out of the normalization. If all rows are such, then w = 1 and these are the KKT conditions.
    """
    smooth = follower.variables if follower.duals else _smooth_variables(problem, follower)
    if not smooth:
        return
    own = frozenset(smooth)
    rows = tuple(row._replace(body=_without_abs(row.body, own, program)) for row in follower.rows)
    level = replace(follower, variables=smooth, rows=rows, objective=_without_abs(follower.own_objective, own, program))
    conditions = optimality_conditions(problem, level, program)
    nonlinear = [side for side in conditions.sides if side.slack.involving(own).degree() > 1]
    weight = Expr.of(1.0)
    # A shadow price in use exists by the model's own definition, so the objective's weight is then 1.
    if nonlinear and not follower.duals:
        weight = Expr.variable(program.add_variable(f"{follower.name}.weight", 0.0, 1.0))
        program.add_row(Expr.sum([weight, *(_absolute_multiplier(side, program) for side in nonlinear)]), 1.0, 1.0)
    for slack, multiplier in impose(conditions, program, weight):
        add_complementarity(program, slack, multiplier)
    if not follower.is_convex:
        _add_second_order_condition(problem, follower, smooth, program)


def _add_second_order_condition(problem: Structure, follower: Level, smooth: tuple[int, ...], program: Program) -> None:
    """Requires, for each variable, that f's second derivative is 0 or more, or that a constraint on it binds.

    Cuts are slow to remove a local maximum next to a minimum, because the two differ so little.
    """
    size = follower.own_objective.size
    if numerics.exceeds_size_limit("second-order conditions", size, _LARGEST_TO_DIFFERENTIATE_TWICE, "terms"):
        return
    scale = typical_coefficient(follower.own_objective)
    binds: dict[int, list[Expr]] = defaultdict(list)
    for slack in slacks(problem, follower):
        for j in slack.expr.variables:
            binds[j].append(-slack.expr / typical_coefficient(slack.expr))
    in_equalities = {j for row in follower.rows if row.lower == row.upper for j in row.body.variables}
    nonsmooth = {
        j for atom in follower.own_objective.atoms() if atom.function == "abs" for j in atom.argument.variables
    }
    for j, slope in gradient(follower.own_objective, set(smooth) - in_equalities - nonsmooth).items():
        curvature = gradient(slope, {j}).get(j, Expr()) / scale
        if interval(curvature, problem.box)[0] < 0:
            add_disjunction(program, [curvature, *binds[j]], problem.box)


def _smooth_variables(problem: Structure, follower: Level) -> tuple[int, ...]:
    """The continuous variables, less those under an atom that may have no derivative, or end the feasible set."""
    box = box_seen_by(follower, problem)
    atoms = (atom for expr in (follower.own_objective, *(row.body for row in follower.rows)) for atom in expr.atoms())
    excluded = {j for atom in atoms if _may_lack_a_gradient(atom, box) for j in atom.argument.variables}
    return tuple(j for j in continuous_variables(problem, follower) if j not in excluded)


def _may_lack_a_gradient(atom: Atom, box: Box) -> bool:
    """True for nested abs(), and for a root whose argument can reach 0. A lone abs() has a generalized gradient."""
    if atom.function == "abs":
        return any(inner.function == "abs" for inner in atom.argument.atoms())
    if atom.function != "pow" or atom.power % 1 == 0 or atom.power < 0:
        return False
    return interval(atom.argument, box)[0] <= 0


def _without_abs(expr: Expr, own: frozenset[int], program: Program) -> Expr:
    """Writes abs(u) as sign * u, with the sign free in [-1, 1] at the kink: Clarke's generalised gradient."""
    signs: dict[Atom, Expr] = {}

    def rebuild(atom: Atom, argument: Expr) -> Expr:
        if atom.function != "abs" or argument.variables.isdisjoint(own):
            return atom.of(argument)
        if atom not in signs:
            signs[atom] = _add_sign(argument, program)
        return signs[atom] * argument

    return substituted(expr, {}, rebuild) if any(atom.function == "abs" for atom in expr.atoms()) else expr


def _add_sign(argument: Expr, program: Program) -> Expr:
    """A variable that is 1 where the argument is positive, -1 where it is negative, and anything between at 0."""
    positive, negative, below_one, above_minus_one = (program.add_variable("kink", 0.0) for _ in range(4))
    sign = Expr.variable(program.add_variable("sign", -1.0, 1.0))
    program.add_row(argument - Expr.affine({positive: 1.0, negative: -1.0}), 0.0, 0.0)
    program.add_row(sign + Expr.variable(below_one), 1.0, 1.0)
    program.add_row(sign - Expr.variable(above_minus_one), -1.0, -1.0)
    add_complementarity(program, positive, below_one)
    add_complementarity(program, negative, above_minus_one)
    return sign


def _absolute_multiplier(side: Side, program: Program) -> Expr:
    """Bounds a multiplier's absolute value by 1, and returns that value as a linear expression."""
    program.restrict(side.multiplier, -1.0 if side.equality else -math.inf, 1.0)
    if not side.equality:
        return Expr.variable(side.multiplier)
    plus, minus = (program.add_variable(f"{side.name}.{name}", 0.0, 1.0) for name in ("plus", "minus"))
    program.add_row(Expr.affine({side.multiplier: 1.0, plus: -1.0, minus: 1.0}), 0.0, 0.0)
    add_complementarity(program, plus, minus)
    return Expr.affine({plus: 1.0, minus: 1.0})
