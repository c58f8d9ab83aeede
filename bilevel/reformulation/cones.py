"""Conic duality: with each second-order cone dualised, a follower is a linear or quadratic program.

The cone ‖v‖ ≤ t gets multipliers (u, λ) with ‖u‖ ≤ λ, and u·v − λt joins the follower's objective. A response is
optimal exactly when it is so for some multipliers at which that term is zero, and then t·u = λ·v. Unlike a gradient,
the multipliers exist at the cone's tip too. They need Slater's condition, so a follower is dualised only where one
response is proven to be strictly inside its cones at every decision.
"""

import math
from typing import NamedTuple

from .. import numerics
from ..algebra.convexity import lone_atom
from ..algebra.expr import Expr, Point, net_sum
from ..algebra.intervals import Box, interval
from ..algebra.program import Row, Variable, typical_coefficient
from ..algebra.rows import excesses, without_constant
from ..algebra.squares import completed_squares
from ..clock import Clock
from ..model.structure import Kind, Level, Structure
from ..reductions.core.editing import Edit
from ..solvers.dispatch import optimize
from ..solvers.interface import Request

# A smooth constraint in fewer variables is settled sooner by Fritz John's conditions.
_FEWEST_VARIABLES = 3
_MOST_SECONDS = 10.0
# How deep a Slater point must lie, and how deep is enough.
_LEAST_DEPTH = 100 * numerics.FEASIBILITY
_MOST_DEPTH = 1e3


class _Cone(NamedTuple):
    """The constraint ‖vector‖ ≤ radius, or the objective's term weight * ‖vector‖."""

    name: str
    vector: list[Expr]
    radius: Expr | None = None
    weight: Expr | None = None

    @property
    def norm(self) -> Expr:
        return Expr.sum(entry**2 for entry in self.vector) ** 0.5


class _ConicForm(NamedTuple):
    """A follower's cones, and what is left without them. A cone's row is None."""

    cones: list[_Cone]
    objective: Expr
    rows: list[Row | None]


def dualise_cones(problem: Structure, clock: Clock) -> tuple[Structure, dict[int, Expr], dict[str, Expr]]:
    """Returns the new problem, starting values for its new variables, and by follower, the sum of u·v − λt.

    The multipliers become the leader's variables. The caller must require each sum to be zero.
    """
    edit = Edit(problem, clock.portion(at_most=_MOST_SECONDS))
    conic_terms = {}
    for follower in problem.followers:
        if follower.kind is not Kind.CONVEX or edit.clock.expired:
            continue
        form = _conic_form(follower, problem.box)
        bounds = None if form is None else _multiplier_bounds(problem, follower, form, edit.clock)
        if form is None or bounds is None:
            continue
        first_new, scale = len(edit.variables), typical_coefficient(follower.own_objective)
        links: list[Row] = []
        terms = [_dualise(edit, cone, bound, scale, links) for cone, bound in zip(form.cones, bounds, strict=True)]
        conic_terms[follower.name] = total = Expr.sum(terms)
        edit.put(follower, edit.rewritten(follower, (form.objective + total).involving(follower.own), form.rows))
        edit.give_the_leader(range(first_new, len(edit.variables)), map(without_constant, links))
    step = edit.step()
    return (problem, {}, {}) if step is None else (step.after, dict(step.new), conic_terms)


def _conic_form(follower: Level, box: Box) -> _ConicForm | None:
    """None if something else is nonlinear, beyond a quadratic objective, or if no cone is worth dualising."""
    own, objective = follower.own, follower.own_objective
    cones: list[_Cone] = []
    rows: list[Row | None] = list(follower.rows)
    for weight, vector, term in _norms(objective, follower):
        if interval(weight, box)[0] < 0:
            return None
        cones.append(_Cone(f"{follower.objective_name}.norm{len(cones) + 1}", vector, weight=weight))
        objective = net_sum([objective, -term])
    is_worthwhile = bool(cones)
    for position, row in enumerate(follower.rows):
        if row.body.degree(own) <= 1:
            continue
        if math.isfinite(row.upper - row.lower) or position in follower.duals.values():
            return None
        cone = _as_cone(row, follower, box)
        if cone is None:
            return None
        cones.append(cone)
        rows[position] = None
        is_worthwhile |= row.body.degree(own) > 2 or len(row.body.variables & own) >= _FEWEST_VARIABLES
    return _ConicForm(cones, objective, rows) if is_worthwhile and objective.degree(own) <= 2 else None


def _norms(expr: Expr, follower: Level) -> list[tuple[Expr, list[Expr], Expr]]:
    """Returns (weight, v, the whole term) for each weight * ‖v‖ with an affine v."""
    found = []
    for monomial, weight in expr.split(follower.own).items():
        root = lone_atom(monomial)
        if root is not None and root.power == 0.5 and (vector := _as_sum_of_squares(root.argument)):
            size = typical_coefficient(root.argument) ** 0.5
            found.append((weight * size, [entry / size for entry in vector], weight * Expr({monomial: 1.0})))
    return found


def _as_sum_of_squares(expr: Expr) -> list[Expr] | None:
    """Returns an affine v with expr = ‖v‖², if there is one."""
    found = completed_squares(expr, expr.variables)
    if found is None:
        return None
    vector, rest = found
    if rest.constant < 0:
        return None
    return [*vector, rest**0.5] if rest.terms else vector


def _as_cone(row: Row, follower: Level, box: Box) -> _Cone | None:
    """Reads a one-sided row as ‖v‖ ≤ t, or as ‖v‖² ≤ t² where the sign of t is known."""
    excess = next(excesses(row))
    if norms := _norms(excess, follower):
        weight, vector, term = norms[0]
        rest = net_sum([excess, -term])
        is_cone = not weight.variables and weight.constant > 0 and rest.degree(follower.own) <= 1
        return _Cone(row.name, vector, -rest / weight.constant) if is_cone else None
    found = completed_squares(excess / typical_coefficient(excess.nonlinear), follower.own)
    if found is None:
        return None
    vector, squared_radius = found[0], -found[1]
    roots = _as_sum_of_squares(squared_radius) or []
    if len(roots) == 1:
        for radius in (roots[0], -roots[0]):
            if interval(radius, box)[0] >= 0:
                return _Cone(row.name, vector, radius)
    return _Cone(row.name, vector, squared_radius**0.5) if interval(squared_radius, box)[0] > 0 else None


def _multiplier_bounds(problem: Structure, follower: Level, form: _ConicForm, clock: Clock) -> list[float] | None:
    """Returns a bound on each cone's λ, or None if no Slater point is found that serves every decision.

    At such a point, λ times its slack is at most its regret. The objective's cones come first, and need no bound.
    """
    box = problem.box
    linear_rows = [row for row in form.rows if row and not row.body.variables.isdisjoint(follower.own)]
    slacks = [cone.radius - cone.norm for cone in form.cones if cone.radius is not None]
    unneeded = [math.inf] * (len(form.cones) - len(slacks))
    if not slacks:
        return unneeded
    linking = {j for expr in (*slacks, *(row.body for row in linear_rows)) for j in expr.variables} - follower.own
    for decision in _opposite_corners(linking, box):
        inside = _deepest_point(problem, follower, slacks, linear_rows, decision, clock)
        if inside is None or not all(_always_holds(row.substitute(inside), box) for row in linear_rows):
            continue
        depths = [interval(slack.substitute(inside), box)[0] for slack in slacks]
        if all(depth >= _LEAST_DEPTH for depth in depths):
            regret = max(interval(follower.own_objective.substitute(inside) - follower.own_objective, box)[1], 0.0)
            return unneeded + [regret / depth * (1 + numerics.BOUND_PADDING) for depth in depths]
    return None


def _opposite_corners(variables: set[int], box: Box) -> list[Point]:
    """The lowest and the highest corner of the box, with 0 for an infinite end."""
    lowest = {j: box[j][0] if math.isfinite(box[j][0]) else 0.0 for j in variables}
    highest = {j: box[j][1] if math.isfinite(box[j][1]) else 0.0 for j in variables}
    return [lowest] if lowest == highest else [lowest, highest]


def _always_holds(row: Row, box: Box) -> bool:
    low, high = interval(row.body, box)
    return low >= row.lower - numerics.NONLINEAR_TOLERANCE and high <= row.upper + numerics.NONLINEAR_TOLERANCE


def _deepest_point(
    problem: Structure, follower: Level, slacks: list[Expr], rows: list[Row], decision: Point, clock: Clock
) -> Point | None:
    """Returns a response to the decision whose least slack in the cones is roughly the largest."""
    program = problem.program(follower.variables, (row.substitute(decision) for row in rows))
    depth = Expr.variable(program.add_variable("depth", 0.0, _MOST_DEPTH))
    program.objective = -depth
    program.rows += [Row(slack.substitute(decision) - depth, lower=0.0) for slack in slacks]
    request = Request(clock, gap=0.2, tolerance=numerics.NONLINEAR_TOLERANCE, node_limit=50)
    found = optimize(program, request, "scip").values
    return found and {j: problem.variables[j].nearest(found[j]) for j in follower.variables}


def _dualise(edit: Edit, cone: _Cone, bound: float, scale: float, links: list[Row]) -> Expr:
    """Adds the cone's multipliers, in units of `scale`, and appends the rows that link them to it. Returns u·v − λt."""
    box, padding = edit.problem.box, numerics.BOUND_PADDING

    def new(role: str, low: float, high: float, start: Expr) -> Expr:
        return Expr.variable(edit.add(Variable(f"{cone.name}.{role}", low, high), start))

    def as_variable(role: str, expr: Expr, least: float = -math.inf) -> Expr:
        """A solver recognises a cone only in plain variables."""
        low, high = interval(expr, box)
        variable = new(role, max(low - padding * abs(low), least), high + padding * abs(high), expr)
        links.append(Row(variable - expr, 0.0, 0.0, f"{cone.name}.{role}"))
        return variable

    if cone.radius is None:
        assert cone.weight is not None
        longest = math.hypot(*(max(map(abs, interval(entry, box))) for entry in cone.vector))
        plain_radius = radius = new("length", 0.0, longest * (1 + padding), cone.norm)
        multiplier, bound = cone.weight / scale, interval(cone.weight, box)[1]
        plain_multiplier = as_variable("multiplier", multiplier, 0.0) if multiplier.variables else multiplier
    else:
        radius = cone.radius
        plain_radius = as_variable("radius", radius, 0.0) if radius.variables else radius
        plain_multiplier = multiplier = new("multiplier", 0.0, bound / scale, Expr())
    duals = [new(f"dual{k}", -bound / scale, bound / scale, Expr()) for k in range(1, len(cone.vector) + 1)]
    entries = [as_variable(f"entry{k}", entry) for k, entry in enumerate(cone.vector, 1)]
    for role, vector, length in (("primal", entries, plain_radius), ("dual", duals, plain_multiplier)):
        links.append(Row(Expr.sum(entry**2 for entry in vector) - length**2, upper=0.0, name=f"{cone.name}.{role}"))
    for k, (u, v) in enumerate(zip(duals, cone.vector, strict=True), 1):
        links.append(Row(plain_radius * u - multiplier * v, 0.0, 0.0, f"{cone.name}.aligned{k}"))
    return (Expr.sum(u * v for u, v in zip(duals, cone.vector, strict=True)) - multiplier * radius) * scale
