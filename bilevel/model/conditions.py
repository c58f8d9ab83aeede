"""A follower's Karush-Kuhn-Tucker (KKT) conditions."""

import math
from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

from ..algebra.calculus import gradient, is_smooth
from ..algebra.expr import Expr
from ..algebra.intervals import Box, interval
from ..algebra.program import Program, typical_coefficient
from ..caching import cached_property
from .structure import Level, Structure


class Side(NamedTuple):
    """One side of a follower's constraint or bound, as `slack >= 0` (or `== 0`), with its multiplier."""

    name: str
    slack: Expr
    equality: bool
    multiplier: int
    row: int | None
    """The position in the follower's rows; None for a variable's bound."""
    scale: float
    """The user's slack is `slack * scale`."""
    is_upper: bool


@dataclass(frozen=True)
class Conditions:
    """The KKT conditions. Complementarity, slack * multiplier == 0 for each inequality, is left to the caller."""

    follower: Level
    sides: tuple[Side, ...]
    objective: Expr
    """What the follower minimises, over `objective_scale`, without the terms it cannot affect."""
    objective_scale: float
    objective_gradient: dict[int, Expr]

    @cached_property
    def slopes(self) -> tuple[dict[int, Expr], ...]:
        """Each side's gradient in the follower's variables."""
        return tuple(gradient(side.slack, self.follower.own) for side in self.sides)

    @cached_property
    def constraint_gradient(self) -> dict[int, Expr]:
        """For each own variable, the sum over the sides of -multiplier * d(slack)."""
        parts_by_variable: dict[int, list[Expr]] = defaultdict(list)
        for side, slopes in zip(self.sides, self.slopes, strict=True):
            weight = Expr({(side.multiplier,): -1.0})
            for j, partial in slopes.items():
                parts_by_variable[j].append(partial * weight)
        return {j: Expr.sum(parts) for j, parts in parts_by_variable.items()}

    def stationarity(self, weight: Expr | float = 1.0) -> dict[int, Expr]:
        """Returns the Lagrangian's gradient, which must vanish. Fritz John conditions vary the objective's `weight`."""
        zero = Expr()
        return {
            j: self.objective_gradient.get(j, zero) * weight + self.constraint_gradient.get(j, zero)
            for j in self.follower.variables
        }

    def shadow_prices(self) -> dict[int, Expr]:
        """Returns each shadow price in use, in terms of the multipliers."""
        by_row: dict[int | None, list[Expr]] = defaultdict(list)
        for side in self.sides:
            factor = self.follower.sign * self.objective_scale / side.scale * (-1 if side.is_upper else 1)
            by_row[side.row].append(Expr.variable(side.multiplier) * factor)
        return {price: Expr.sum(by_row[row]) for price, row in self.follower.duals.items()}


def optimality_conditions(problem: Structure, follower: Level, program: Program, *, scaled: bool = True) -> Conditions:
    """Derives a follower's KKT conditions.

    Args:
        problem: The bilevel problem.
        follower: One of its followers, which must be continuous.
        program: It receives a variable for each multiplier.
        scaled: Whether the objective and each row are brought to coefficients near 1, so that solvers' absolute
            tolerances mean the same whatever the user's units.
    """
    objective = follower.own_objective
    objective_scale = typical_coefficient(objective) if scaled else 1.0
    objective /= objective_scale
    sides = []
    for name, slack, equality, row, is_upper in _slacks(problem, follower):
        scale = typical_coefficient(slack.involving(follower.own)) if scaled and row is not None else 1.0
        multiplier = program.add_variable(f"{name}.multiplier", -math.inf if equality else 0.0)
        sides.append(Side(name, slack if scale == 1 else slack / scale, equality, multiplier, row, scale, is_upper))
    return Conditions(follower, tuple(sides), objective, objective_scale, gradient(objective, follower.own))


def impose(conditions: Conditions, program: Program, weight: Expr | float = 1.0) -> list[tuple[int, int]]:
    """Adds stationarity, primal feasibility and the shadow prices' definitions to the program.

    Args:
        conditions: From `optimality_conditions`, with this program.
        program: It receives the rows, and a variable for each slack.
        weight: The objective's multiplier, for Fritz John conditions.

    Returns:
        The (slack, multiplier) pairs that must be complementary.
    """
    for residual in conditions.stationarity(weight).values():
        program.add_row(residual, 0.0, 0.0)
    for j, price in conditions.shadow_prices().items():
        program.add_row(price - Expr.variable(j), 0.0, 0.0)
    pairs = []
    for side in conditions.sides:
        if not side.equality:
            slack = program.add_variable(f"{side.name}.slack", 0.0)
            program.add_row(side.slack - Expr.variable(slack), 0.0, 0.0)
            pairs.append((slack, side.multiplier))
    return pairs


def kink(follower: Level, box: Box) -> str | None:
    """Returns the name of a component that may be nonsmooth within the box, or None.

    At such a point the KKT conditions would miss an optimum.

    Args:
        follower: The follower whose objective and rows are read.
        box: Bounds on its variables and parameters, as from `box_seen_by`.
    """
    parts = [(follower.objective_name, follower.objective), *((row.name, row.body) for row in follower.rows)]
    for name, expr in parts:
        if not is_smooth(expr, follower.own):
            return name
        for atom in expr.atoms():
            is_root = atom.function == "pow" and 0 < atom.power < 1 and atom.argument.degree(follower.own) > 0
            if is_root and interval(atom.argument, box)[0] <= 0:
                return name
    return None


def _slacks(problem: Structure, follower: Level) -> Iterator[tuple[str, Expr, bool, int | None, bool]]:
    """Yields each finite side of a row or bound: its name, slack, whether an equality, row, and whether upper."""
    limits: list[tuple[str, Expr, float, float, int | None]] = [
        (row.name, row.body, row.lower, row.upper, position)
        for position, row in enumerate(follower.rows)
        if not row.body.variables.isdisjoint(follower.own)
    ]
    for j in follower.variables:
        variable = problem.variables[j]
        limits.append((variable.name, Expr.variable(j), variable.lower, variable.upper, None))
    for name, body, lower, upper, position in limits:
        if lower == upper:
            yield name, body - lower, True, position, False
            continue
        name_sides = position is None or math.isfinite(upper - lower)
        if math.isfinite(lower):
            yield f"{name}.lower" if name_sides else name, body - lower, False, position, False
        if math.isfinite(upper):
            yield f"{name}.upper" if name_sides else name, upper - body, False, position, True
