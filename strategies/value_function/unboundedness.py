"""A proof that the leader's objective is unbounded: a ray from a certified point on which responses stay optimal."""

import math

from bilevel import numerics
from bilevel._building.rays import improving_ray, is_constant_along
from bilevel.toolkit import Level, Outcome, Point, Row, Search, Structure
from bilevel.toolkit.tolerances import ROUNDING, magnitude

_MOST_NODES = 2000
# At a far point, a row with less slack than this share of its terms is guessed to bind along the ray.
_NEARLY_BINDING = 1e-2


def unboundedness_reason(problem: Structure, search: Search, point: Point) -> str | None:
    """Returns why the leader's objective is unbounded, if a ray from this certified point proves it.

    Along a ray of the high-point relaxation, each of a follower's constraints keeps its slack or gains more. If the
    response is optimal even without those that gain, the follower faces the same problem at each step, only shifted.
    """
    if any(follower.duals for follower in problem.followers):
        return None
    relaxation = problem.relaxation()
    # The followers' objectives join as free rows, so that the ray leaves their nonlinear terms alone.
    relaxation.rows += [Row(follower.own_objective.nonlinear) for follower in problem.followers]
    leader_rows = {id(row) for row in problem.leader.rows}

    def binds_a_follower(row: Row) -> bool:
        if id(row) in leader_rows or row.body.variables <= problem.leader.own:
            return False
        value = row.body.value(point)
        return min(value - row.lower, row.upper - value) <= _NEARLY_BINDING * magnitude(problem, row.body, point)

    # First try a ray that keeps the followers' binding rows binding, and then any ray.
    for pinned in (binds_a_follower, None):
        ray = improving_ray(relaxation, search.optimize, pinned)
        if ray is not None and all(_stays_optimal(problem, f, point, ray, search) for f in problem.followers):
            moving = sorted((j for j in ray if ray[j]), key=lambda j: -abs(ray[j]))
            names = ", ".join(f"'{problem.name(j)}'" for j in moving[:3])
            return f"the objective improves without end along a ray in {names}, on which every answer stays optimal"
    return None


def _stays_optimal(problem: Structure, follower: Level, point: Point, ray: Point, search: Search) -> bool:
    """True if the point's response is optimal under just those constraints whose slack is constant along the ray."""
    constant_rows = [row for row in follower.rows if is_constant_along(row.body, ray)]
    moving = [j for j in follower.variables if ray[j]]
    if len(constant_rows) == len(follower.rows) and not moving:
        return True
    program = problem.program(follower.variables, constant_rows, follower.own_objective)
    for j in moving:
        program.variables[j] = program.variables[j]._replace(lower=-math.inf, upper=math.inf)
    program = program.fix({j: point[j] for j in follower.parameters})
    found = search.optimize(program, tolerance=numerics.TIGHT_TOLERANCE, node_limit=_MOST_NODES)
    allowed_regret = ROUNDING * magnitude(problem, follower.own_objective, point)
    return found.outcome is Outcome.OPTIMAL and program.objective.value(point) <= found.bound + allowed_regret
