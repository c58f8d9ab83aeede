"""Implied integrality of continuous decisions that range over a polytope of their own, as in a budget of uncertainty.

Conditions: the rows that hold these decisions are linear, and hold nothing else but integer variables. The objective is
linear in them once all else is fixed. Some optimum then lies at a vertex of the polytope. If its matrix is totally
unimodular after scaling, and its bounds and right-hand sides are multiples of one step, so is every vertex.
"""

import math
from collections import defaultdict
from collections.abc import Collection
from typing import NamedTuple

from bilevel import numerics
from bilevel._building.components import connected_components
from bilevel._building.networks import as_network, is_unimodular_matrix
from bilevel.toolkit import Expr, Program, Row
from bilevel.toolkit.algebra import tighten

# Four binary digits. A finer grid is no better than spatial branching.
_MOST_STEPS = 15


class Grid(NamedTuple):
    """The values origin + k * step, for k from 0 to `steps`."""

    origin: float
    step: float
    steps: int


def vertex_grids(program: Program, decisions: Collection[int]) -> dict[int, Grid]:
    """Returns a grid for each of the `decisions` that meets the conditions. Some optimum lies on all of them."""
    continuous = [j for j in decisions if not program.variables[j].integer]
    rows_of: dict[int, dict[int, Row]] = defaultdict(dict)
    for position, row in enumerate(program.rows):
        for j in row.body.variables.intersection(continuous):
            rows_of[j][position] = row
    grids: dict[int, Grid] = {}
    for group in connected_components(continuous, (row.body.variables for row in program.rows)):
        rows = {position: row for j in group for position, row in rows_of[j].items()}
        grids |= _grids_of_polytope(program, group, list(rows.values()))
    return grids if program.objective.degree(grids) <= 1 else {}


def move_to_vertices(program: Program, decisions: Collection[int]) -> int:
    """Writes those decisions in the objective's products as integers, where that loses no optimum. Returns how many.

    The integers span the whole polytope, and no tighter bound on the decisions may be imposed afterwards.
    """
    in_products = program.objective.nonlinear.variables
    if all(program.variables[j].integer for j in in_products.intersection(decisions)):
        return 0
    replacements = {}
    for j, grid in vertex_grids(program, decisions).items():
        if j in in_products:
            steps = program.add_variable(f"{program.variables[j].name}.steps", 0, grid.steps, integer=True)
            replacements[j] = Expr.affine({steps: grid.step}, grid.origin)
            program.add_row(replacements[j] - Expr.variable(j), 0.0, 0.0)
    program.objective = program.objective.replace(replacements)
    return len(replacements)


def _grids_of_polytope(program: Program, group: list[int], rows: list[Row]) -> dict[int, Grid]:
    """The grids of variables that the rows connect. Empty unless the conditions on the rows hold."""
    variables, members = program.variables, set(group)
    others = {j for row in rows for j in row.body.variables - members}
    origin = {j: variables[j].lower for j in group}
    if not all(row.body.is_affine for row in rows) or not all(variables[j].integer for j in others):
        return {}
    box = {j: (variables[j].lower, variables[j].upper) for j in members | others}
    tighten(box, rows, passes=1)
    if any(math.isinf(box[j][1] - origin[j]) for j in group):
        return {}
    # With x = scales[j] * t, and row k divided by scales[~k], each entry is 1 or -1.
    entries = [{j: a for j, a in row.body.linear.items() if j in members} for row in rows]
    network = as_network(({~k: 1.0, j: -abs(a)} for k, own in enumerate(entries) for j, a in own.items()), group)
    signs = [{j: math.copysign(1.0, a) for j, a in own.items()} for own in entries if len(own) > 1]
    if network is None or not network.is_pure or not is_unimodular_matrix(signs):
        return {}
    scales = network.scales
    numbers = [(variables[j].upper - origin[j]) / scales[j] for j in group]
    for k, row in enumerate(rows):
        rest = row.body.substitute(origin)
        ends = (row.lower - rest.constant, row.upper - rest.constant)
        numbers += [number / scales[~k] for number in (*ends, *rest.linear.values())]
    widths = {j: (box[j][1] - origin[j]) / scales[j] for j in group}
    step = _coarsest_step([abs(number) for number in numbers if math.isfinite(number)], max(widths.values()))
    if step is None:
        return {}
    return {j: Grid(origin[j], step * scales[j], int(widths[j] / step + numerics.INTEGRALITY)) for j in group}


def _coarsest_step(numbers: list[float], width: float) -> float | None:
    """A step of which all the numbers are multiples, and which cuts `width` into at most `_MOST_STEPS`."""
    smallest = min((number for number in numbers if number > numerics.ROUNDOFF * width), default=0.0)
    if not smallest or width <= 0:
        return None
    for parts in range(1, _MOST_STEPS + 1):
        step = smallest / parts
        if width / step > _MOST_STEPS + 0.5:
            break
        if all(abs(number / step - round(number / step)) <= numerics.EPSILON for number in numbers):
            return step
    return None
