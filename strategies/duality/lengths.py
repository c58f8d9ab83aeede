"""Path lengths that are whole numbers of some unit."""

from bilevel.toolkit import Expr, Program, Structure
from bilevel.toolkit.optimality import Routes

_MOST_PARTS, _MOST_UNITS, _ROUNDING = 10, 1000, 1e-9


def length_unit(routes: Routes, problem: Structure) -> float | None:
    """A number of which every path's cost is a small multiple. A solver then skips the bounds between two."""
    sizes = {abs(c) for arc in routes.arcs for c in arc.cost.terms.values()}
    is_discrete = all(problem.variables[j].integer for arc in routes.arcs for j in arc.cost.variables)
    if routes.is_lossy or not (sizes and is_discrete) or any(any(arc.cost.atoms()) for arc in routes.arcs):
        return None
    for unit in (min(sizes) / parts for parts in range(1, _MOST_PARTS + 1)):
        if max(sizes) <= unit * _MOST_UNITS and all(abs(s / unit - round(s / unit)) < _ROUNDING for s in sizes):
            return unit
    return None


def in_whole_units(expr: Expr, unit: float, program: Program) -> Expr:
    whole = Expr.variable(program.add_variable("length", 0.0, integer=True)) * unit
    program.add_row(whole - expr, upper=0.0)
    return whole
