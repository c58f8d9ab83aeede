"""Says why a problem that is proven infeasible is so."""

from dataclasses import replace

from bilevel.toolkit import Clock, Expr, Outcome, Program, Row, Search

from .forms import Context, sos1
from .single_level import reformulate

_MOST_SECONDS = 5.0
_MOST_NAMED = 6


def explain_infeasibility(search: Search) -> str:
    """Returns a sentence that names the bounds, constraints or followers in conflict."""
    problem, clock = search.problem, search.clock.portion(0.5, at_most=_MOST_SECONDS)
    for j, variable in enumerate(problem.variables):
        if variable.lower > variable.upper:
            return f"the bounds of '{problem.name(j)}' allow no value"
    everything = replace(problem.relaxation(), objective=Expr())
    bounds_only = replace(everything, rows=[])
    if _is_infeasible(search, everything, clock):
        rows = _irreducible_subset(search, bounds_only, everything.rows, clock)
        in_conflict = {id(row) for row in rows}
        levels = [level.name for level in problem.levels if any(id(row) in in_conflict for row in level.rows)]
        return f"{_names(rows)} (of {', '.join(levels[:_MOST_NAMED])}) cannot hold within the variables' bounds"
    followers = ", ".join(f"'{f.name}'" for f in problem.followers[:_MOST_NAMED])
    # The reformulation draws bounds from the leader's rows, so they can only be left out before it.
    free = reformulate(replace(problem, leader=replace(problem.leader, rows=(), objective=Expr())), clock)
    responses = sos1.complete(free, Context())
    outcome = search.optimize(responses, clock=clock).outcome
    if outcome is Outcome.INFEASIBLE:
        cause = "it is unbounded" if len(problem.followers) == 1 else "one is unbounded, or they have no equilibrium"
        return f"there is no optimal answer from {followers} to any decision of the leader: {cause}"
    rows = _irreducible_subset(search, responses, list(problem.leader.rows), clock)
    if outcome is Outcome.OPTIMAL and rows:
        return f"no optimal answer from {followers} keeps the leader's {_names(rows)}"
    return f"no decision of the leader has an optimal answer from {followers} that keeps the leader's constraints"


def _is_infeasible(search: Search, program: Program, clock: Clock) -> bool:
    return search.optimize(program, clock=clock).outcome is Outcome.INFEASIBLE


def _irreducible_subset(search: Search, base: Program, rows: list[Row], clock: Clock) -> list[Row]:
    """Returns rows that make `base` infeasible: given time, an irreducible set. It drops ever shorter runs of them."""
    length = len(rows)
    while length > 1 and not clock.expired:
        length = (length + 1) // 2
        position = 0
        while position < len(rows) and not clock.expired:
            fewer = rows[:position] + rows[position + length :]
            if _is_infeasible(search, replace(base, rows=[*base.rows, *fewer]), clock):
                rows = fewer
            else:
                position += length
    return rows


def _names(rows: list[Row]) -> str:
    names = ", ".join(f"'{row.name}'" for row in rows[:_MOST_NAMED])
    more = f" and {len(rows) - _MOST_NAMED} more" if len(rows) > _MOST_NAMED else ""
    return f"constraint{'s' if len(rows) > 1 else ''} {names}{more}"
