"""A primal heuristic: a local optimum of the master. Spatial branching is far quicker with a good cutoff."""

from bilevel import numerics
from bilevel.toolkit import Point, Program, Row, Search

# A computed response meets its first-order conditions only this well.
_STATIONARITY_ERROR = 10 * numerics.FEASIBILITY
_MOST_NODES = 100
_SETTINGS = {"pounce": {"max_iter": 100}}


def solve_master_locally(search: Search, master: Program, start: Point) -> Point | None:
    """Fixes the integers and disjuncts that fit `start`, a bilevel-feasible point, and descends from it.

    Returns:
        Values for the master's variables, or None if either step fails.
    """
    auxiliary = master.fix(start)
    auxiliary.rows = [
        Row(row.body, row.lower - _STATIONARITY_ERROR, row.upper + _STATIONARITY_ERROR) for row in auxiliary.rows
    ]
    fitted = search.optimize(auxiliary, node_limit=_MOST_NODES).values
    if fitted is None:
        return None
    values = start | fitted
    integers = {j: variable.nearest(values[j]) for j, variable in master.variables.items() if variable.integer}
    piece = master.copy()
    piece.indicators = []
    for indicator in master.indicators:
        if integers[indicator.variable] == indicator.value:
            _impose(piece, indicator.row)
    fixed = integers | {j: v.lower for j, v in piece.variables.items() if v.lower == v.upper}
    found = search.optimize_locally(piece.fix(fixed), values, tolerance=numerics.TIGHT_TOLERANCE, settings=_SETTINGS)
    return None if found.values is None else fixed | found.values


def _impose(program: Program, row: Row) -> None:
    """Adds the row, as a bound where possible: an interior-point method needs room inside each row."""
    linear = row.body.linear
    if len(row.body.terms) == len(linear) == 1:
        ((j, coefficient),) = linear.items()
        program.restrict(j, *sorted((row.lower / coefficient, row.upper / coefficient)))
    else:
        program.rows.append(row)
