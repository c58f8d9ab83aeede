"""Conic duality: with each second-order cone priced, a follower is a linear or quadratic program.

The cone ‖v‖ ≤ t gets prices (u, λ) with ‖u‖ ≤ λ, and u·v − λt joins the follower's objective. An answer is optimal
exactly when it is so for some prices at which that term is zero, and then t·u = λ·v. Unlike a gradient, the prices
exist at the cone's tip too. They need Slater's condition, so a follower is priced only where that is proven.
"""

import math
from typing import NamedTuple

from ..algebra.convexity import lone_atom
from ..algebra.expr import Expr, Point, net_sum
from ..algebra.intervals import Box, interval
from ..algebra.program import Row, Variable, typical_coefficient
from ..algebra.rows import excesses, without_constant
from ..algebra.squares import completed_squares
from ..clock import Clock
from ..model.structure import Kind, Level, Structure
from ..reductions.editing import Edit
from ..solvers.dispatch import optimize
from ..solvers.interface import Request

# A smooth constraint in fewer variables is settled sooner by Fritz John's conditions.
_FEWEST_VARIABLES = 3
_LEAST_MARGIN, _TOLERANCE, _PADDING, _MOST_SECONDS = 1e-4, 1e-8, 1e-6, 10.0


class _Cone(NamedTuple):
    name: str
    vector: list[Expr]
    radius: Expr | None = None
    weight: Expr | None = None
    """A constraint has a radius, and a term of the objective has a weight."""

    @property
    def norm(self) -> Expr:
        return Expr.sum(entry**2 for entry in self.vector) ** 0.5


def with_cones_priced(problem: Structure) -> tuple[Structure, dict[int, Expr], dict[str, Expr]]:
    """The problem, starting values for its new variables, and by follower, the added terms, which must come to zero."""
    edit, zeros = Edit(problem, Clock(_MOST_SECONDS)), {}
    for follower in problem.followers:
        if follower.kind is not Kind.CONVEX or edit.clock.expired or not (found := _cones(follower, problem.box)):
            continue
        cones, smooth, rows = found
        if (prices := _highest_prices(problem, follower, cones, rows, edit.clock)) is None:
            continue
        first, scale, ties, terms = len(edit.variables), typical_coefficient(follower.stake), list[Row](), []
        for cone, highest in zip(cones, prices, strict=True):
            terms.append(_priced(edit, cone, highest, scale, ties))
        zeros[follower.name] = zero = Expr.sum(terms)
        edit.put(follower, edit.rewritten(follower, (smooth + zero).involving(follower.own), rows))
        edit.give_the_leader(range(first, len(edit.variables)), map(without_constant, ties))
    step = edit.step("", "")
    return (problem, {}, {}) if step is None else (step.after, dict(step.new), zeros)


def _cones(follower: Level, box: Box) -> tuple[list[_Cone], Expr, list[Row | None]] | None:
    """The cones, and the objective and rows without them. None if something else is curved."""
    own, cones, rows, smooth = follower.own, list[_Cone](), list[Row | None](follower.rows), follower.stake
    for weight, vector, term in _norms(smooth, follower):
        if interval(weight, box)[0] < 0:
            return None
        cones.append(_Cone(f"{follower.objective_name}.norm{len(cones) + 1}", vector, weight=weight))
        smooth = net_sum([smooth, -term])
    is_worthwhile = bool(cones)
    for position, row in enumerate(follower.rows):
        if row.body.degree(own) > 1:
            is_plain = math.isinf(row.upper - row.lower) and position not in follower.duals.values()
            if not is_plain or (cone := _as_cone(row, follower, box)) is None:
                return None
            cones.append(cone)
            rows[position] = None
            is_worthwhile |= row.body.degree(own) > 2 or len(row.body.variables & own) >= _FEWEST_VARIABLES
    return (cones, smooth, rows) if is_worthwhile and smooth.degree(own) <= 2 else None


def _norms(expr: Expr, follower: Level) -> list[tuple[Expr, list[Expr], Expr]]:
    """(weight, v, the whole term) for each weight * ‖v‖ with an affine v."""
    found = []
    for monomial, weight in expr.split(follower.own).items():
        root = lone_atom(monomial)
        if root is not None and root.power == 0.5 and (vector := _entries(root.argument)):
            size = typical_coefficient(root.argument) ** 0.5
            found.append((weight * size, [entry / size for entry in vector], weight * Expr({monomial: 1.0})))
    return found


def _entries(square: Expr) -> list[Expr] | None:
    if (found := completed_squares(square, square.variables)) is None or found[1].constant < 0:
        return None
    return found[0] + [found[1] ** 0.5] * bool(found[1].terms)


def _as_cone(row: Row, follower: Level, box: Box) -> _Cone | None:
    excess = next(excesses(row))
    if norms := _norms(excess, follower):
        weight, vector, term = norms[0]
        rest = net_sum([excess, -term])
        is_cone = not weight.variables and weight.constant > 0 and rest.degree(follower.own) <= 1
        return _Cone(row.name, vector, -rest / weight.constant) if is_cone else None
    if (found := completed_squares(excess / typical_coefficient(excess.nonlinear), follower.own)) is None:
        return None
    vector, square = found[0], -found[1]
    if len(roots := _entries(square) or []) == 1:
        for radius in (roots[0], -roots[0]):
            if interval(radius, box)[0] >= 0:
                return _Cone(row.name, vector, radius)
    return _Cone(row.name, vector, square**0.5) if interval(square, box)[0] > 0 else None


def _highest_prices(
    problem: Structure, follower: Level, cones: list[_Cone], rows: list[Row | None], clock: Clock
) -> list[float] | None:
    """From one answer that is strictly inside each cone at every decision: λ · its slack ≤ its regret."""
    box, flat = problem.box, [row for row in rows if row and not row.body.variables.isdisjoint(follower.own)]
    slacks = [cone.radius - cone.norm for cone in cones if cone.radius is not None]
    if not slacks:
        return [math.inf] * len(cones)
    given = {j for expr in (*slacks, *(row.body for row in flat)) for j in expr.variables} - follower.own
    corners = ({j: box[j][end] if math.isfinite(box[j][end]) else 0.0 for j in given} for end in (0, 1))
    for corner in corners if given else [{}]:
        if (inside := _deepest(problem, follower, slacks, flat, corner, clock)) is None:
            continue
        spans = ((row, interval(row.body.substitute(inside), box)) for row in flat)
        if any(low < row.lower - _TOLERANCE or high > row.upper + _TOLERANCE for row, (low, high) in spans):
            continue
        margins = [interval(slack.substitute(inside), box)[0] for slack in slacks]
        if all(margin >= _LEAST_MARGIN for margin in margins):
            regret = max(interval(follower.stake.substitute(inside) - follower.stake, box)[1], 0.0)
            return [math.inf] * (len(cones) - len(slacks)) + [regret / margin * (1 + _PADDING) for margin in margins]
    return None


def _deepest(
    problem: Structure, follower: Level, slacks: list[Expr], flat: list[Row], given: Point, clock: Clock
) -> Point | None:
    program = problem.program(follower.variables, (row.substitute(given) for row in flat))
    program.objective = -Expr.variable(program.add_variable("margin", 0.0, 1e3))
    program.rows += [Row(slack.substitute(given) + program.objective, 0.0) for slack in slacks]
    found = optimize(program, Request(clock, gap=0.2, tolerance=_TOLERANCE, node_limit=50), "scip").values
    return found and {j: problem.variables[j].nearest(found[j]) for j in follower.variables}


def _priced(edit: Edit, cone: _Cone, highest: float, scale: float, ties: list[Row]) -> Expr:
    """Adds the prices, in units of `scale`, and the rows that tie them to the cone. Returns u·v − λt."""
    box = edit.problem.box

    def new(role: str, low: float, high: float, meaning: Expr) -> Expr:
        return Expr.variable(edit.add(Variable(f"{cone.name}.{role}", low, high), meaning))

    def named(role: str, meaning: Expr, least: float = -math.inf) -> Expr:
        """A solver knows a cone by its plain variables."""
        low, high = interval(meaning, box)
        variable = new(role, max(low - _PADDING * abs(low), least), high + _PADDING * abs(high), meaning)
        ties.append(Row(variable - meaning, 0.0, 0.0, f"{cone.name}.{role}"))
        return variable

    if cone.radius is None:
        assert cone.weight is not None
        longest = math.hypot(*(max(map(abs, interval(entry, box))) for entry in cone.vector))
        top = radius = new("length", 0.0, longest * (1 + _PADDING), cone.norm)
        price, highest = cone.weight / scale, interval(cone.weight, box)[1]
        limit = named("price", price, 0.0) if price.variables else price
    else:
        radius = cone.radius
        top = named("radius", radius, 0.0) if radius.variables else radius
        limit = price = new("price", 0.0, highest / scale, Expr())
    pulls = [new(f"pull{k}", -highest / scale, highest / scale, Expr()) for k in range(1, len(cone.vector) + 1)]
    entries = [named(f"entry{k}", entry) for k, entry in enumerate(cone.vector, 1)]
    for role, vector, length in (("primal", entries, top), ("dual", pulls, limit)):
        ties.append(Row(Expr.sum(entry**2 for entry in vector) - length**2, upper=0.0, name=f"{cone.name}.{role}"))
    for k, (pull, entry) in enumerate(zip(pulls, cone.vector, strict=True), 1):
        ties.append(Row(top * pull - price * entry, 0.0, 0.0, f"{cone.name}.aligned{k}"))
    return (Expr.sum(u * v for u, v in zip(pulls, cone.vector, strict=True)) - price * radius) * scale
