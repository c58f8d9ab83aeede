"""Turns solvers' points, which satisfy the KKT conditions only to a tolerance, into certified ones."""

from bilevel import numerics
from bilevel.toolkit import Kind, Outcome, Point, Search

from .forms.single_level import SingleLevel

_MOST_ACTIVE_SET_SECONDS = 10.0
# On the scaled system, a larger violation is not due to a solver's tolerance.
_ROUGHLY = numerics.PRESOLVE_MARGIN


def submit(single: SingleLevel, search: Search, point: Point) -> None:
    """Tries the point, the followers' best responses to its decision, and the optimum of its active set."""
    promised = single.program.objective.value(point)
    if not promised < search.objective:
        return
    are_linear = all(follower.kind is Kind.LINEAR for follower in search.problem.followers)
    if are_linear and _is_complementary(single, point) and search.propose(point):
        return
    search.try_decision(point)
    if _falls_short(search.objective, promised, search):
        optimize_active_set(single, search, point)
    if _falls_short(search.objective, promised, search):
        propose_if_kkt_point(single, search, point)


def propose_if_kkt_point(single: SingleLevel, search: Search, point: Point) -> None:
    """Proposes a point that roughly meets the KKT system. Any other is only tried, so is never reported as `rejected`.

    A local solver's last iterate, or a relaxation's optimum, may be far from feasible.
    """
    is_feasible = all(row.excess(point) <= _ROUGHLY for row in single.program.rows)
    if is_feasible and _is_complementary(single, point, _ROUGHLY):
        search.propose(point)
    else:
        search.try_point(point)


def optimize_active_set(single: SingleLevel, search: Search, point: Point) -> None:
    """Solves again with the point's integers and active constraints fixed, which leaves no complementarity."""
    program = single.with_active_set_of(point)
    fixed = {j: variable.lower for j, variable in program.variables.items() if variable.lower == variable.upper}
    fixed |= {j: variable.nearest(point[j]) for j, variable in program.variables.items() if variable.integer}
    rest = program.fix(fixed)
    clock = search.clock.portion(0.5, at_most=_MOST_ACTIVE_SET_SECONDS)
    if rest.is_linear:
        found = search.optimize(rest, clock=clock, tolerance=numerics.TIGHT_TOLERANCE)
    else:
        found = search.optimize_locally(rest, point, clock=clock, tolerance=numerics.TIGHT_TOLERANCE)
    if found.outcome is Outcome.OPTIMAL and found.values is not None and found.objective < search.objective:
        value = search.try_decision(found.values | fixed)
        if value is None or _falls_short(value, found.objective, search):
            propose_if_kkt_point(single, search, found.values | fixed)


def _falls_short(value: float, promised: float, search: Search) -> bool:
    return value > promised + search.allowed_gap / 10


def _is_complementary(single: SingleLevel, point: Point, tolerance: float = numerics.EPSILON) -> bool:
    return all(min(point[pair.slack], point[pair.multiplier]) <= tolerance for pair in single.pairs)
