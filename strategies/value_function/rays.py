"""Directions in which an objective improves without end."""

import math
from collections.abc import Callable

from bilevel.toolkit import Expr, Level, Outcome, Point, Program, Row, Search, Structure
from bilevel.toolkit.algebra import typical_coefficient
from bilevel.toolkit.tolerances import ROUNDING, magnitude

_TOLERANCE = 1e-9
_MOST_NODES = 2000
# At a far point, a row with less slack than this share of its terms is taken to bind along the ray.
_BINDING = 1e-2


def improving_ray(program: Program, search: Search, pinned: Callable[[Row], bool] = lambda _: False) -> Point | None:
    """A step, whole in the integers, that lowers the objective and keeps every row however often it is taken.

    It moves no variable of a nonlinear term, and leaves the `pinned` rows and ranges as they are.
    """
    curved = {j for e in (program.objective, *(row.body for row in program.rows)) for j in e.nonlinear.variables}
    cone = Program({j: v._replace(lower=-math.inf, upper=math.inf) for j, v in program.variables.items()})
    for j in curved:
        cone.restrict(j, 0.0, 0.0)
    for row in (*program.rows, *_ranges(program)):
        open_below, open_above = (math.isinf(side) and not pinned(row) for side in (row.lower, row.upper))
        cone.add_row(Expr.affine(row.body.linear), -math.inf if open_below else 0.0, math.inf if open_above else 0.0)
    slope = Expr.affine(program.objective.linear)
    cone.add_row(slope / typical_coefficient(slope), upper=-1.0)
    found = search.optimize(cone, tolerance=_TOLERANCE, node_limit=_MOST_NODES)
    if found.values is None:
        return None
    ray = {j: v.nearest(found.values[j]) for j, v in cone.variables.items()}
    return ray if all(row.excess(ray) <= _noise(row.body, ray) for row in cone.rows) else None


def unbounded_reason(problem: Structure, search: Search, point: Point) -> str | None:
    """Why the leader's objective has no limit, if a ray from this certified point proves it.

    Along the ray each of a follower's limits stays as it is, or gains slack. If the answer is optimal
    without the latter, then the follower faces the same problem at each step, only shifted.
    """
    if any(follower.duals for follower in problem.followers):
        return None
    relaxation = problem.relaxation()
    # Followers' objectives join as free rows, so that the ray leaves their nonlinear terms alone.
    relaxation.rows += [Row(follower.stake.nonlinear) for follower in problem.followers]
    leader_rows = {id(row) for row in problem.leader.rows}

    def binds(row: Row) -> bool:
        if id(row) in leader_rows or row.body.variables <= problem.leader.own:
            return False
        value = row.body.value(point)
        return min(value - row.lower, row.upper - value) <= _BINDING * magnitude(problem, row.body, point)

    for pinned in (binds, lambda _: False):
        ray = improving_ray(relaxation, search, pinned)
        if ray is not None and all(_stays_optimal(problem, f, point, ray, search) for f in problem.followers):
            moving = sorted((j for j in ray if ray[j]), key=lambda j: -abs(ray[j]))
            names = ", ".join(f"'{problem.name(j)}'" for j in moving[:3])
            return f"the objective improves without end along a ray in {names}, on which every answer stays optimal"
    return None


def _stays_optimal(problem: Structure, follower: Level, point: Point, ray: Point, search: Search) -> bool:
    program = problem.program(follower.variables, follower.rows, follower.stake)
    steady = [row for row in program.rows if abs(_slope(row.body, ray)) <= _noise(row.body, ray)]
    if len(steady) == len(program.rows) and not any(ray[j] for j in follower.variables):
        return True
    program.rows = steady
    for j in follower.variables:
        if ray[j]:
            program.variables[j] = program.variables[j]._replace(lower=-math.inf, upper=math.inf)
    program = program.fix({j: point[j] for j in follower.parameters})
    found = search.optimize(program, tolerance=_TOLERANCE, node_limit=_MOST_NODES)
    allowed = ROUNDING * magnitude(problem, follower.stake, point)
    return found.outcome is Outcome.OPTIMAL and program.objective.value(point) <= found.bound + allowed


def _ranges(program: Program) -> list[Row]:
    bounded = ((j, v) for j, v in program.variables.items() if math.isfinite(v.lower) or math.isfinite(v.upper))
    return [Row(Expr.variable(j), v.lower, v.upper) for j, v in bounded]


def _slope(body: Expr, ray: Point) -> float:
    return sum(c * ray[j] for j, c in body.linear.items())


def _noise(body: Expr, ray: Point) -> float:
    return 1e-13 * sum(abs(c * ray[j]) for j, c in body.linear.items())
