"""One problem as a Pyomo model, written in ways that cannot change its answer."""

import random
from typing import Any, NamedTuple

import pyomo.environ as pyo

import bilevel

from .families import PRICE, Level, Linear, Problem, Row

_EXPONENTS = range(-6, 10)


class Rewritten(NamedTuple):
    model: Any
    factor: float
    """The model's objective over the problem's."""


def rewritten(problem: Problem, draw: random.Random | None) -> Rewritten:
    """Without `draw`, as it is. With it: other units and origins, flipped senses, any order, and redundant rows."""
    writer = _Writer(draw, is_curved=bool(problem.follower.powers or problem.leader.products))
    model = pyo.ConcreteModel()
    model.follower = follower = bilevel.Follower()
    writer.declare(model, problem.leader)
    writer.declare(follower, problem.follower)
    is_priced = PRICE in problem.leader.costs
    first, row_factor = writer.constrain(follower, problem.follower.rows, keep_first_single=is_priced)
    cost_factor = writer.aim(follower, problem.follower)
    if is_priced:
        writer.meanings[PRICE] = follower.dual(first) * (row_factor / cost_factor)
    writer.constrain(model, problem.leader.rows)
    return Rewritten(model, writer.aim(model, problem.leader))


class _Writer:
    def __init__(self, draw: random.Random | None, *, is_curved: bool) -> None:
        self.meanings: dict[str, Any] = {}
        self._draw = draw or random.Random(0)
        ways = ("units", "common unit", "origins", "factors", "senses", "order", "rows")
        self._ways = {way for way in ways if draw and draw.random() < 0.5}
        self._common = 10.0 ** self._draw.choice(_EXPONENTS) if "common unit" in self._ways else 1.0
        # Expanding a square of a shifted variable costs twice the shift's digits.
        self._shifts = (0, 100, -1000, 10**4) if is_curved else (0, 1000, -(10**4), 10**5, 10**6)

    def _unit(self, way: str) -> float:
        return 10.0 ** self._draw.choice(_EXPONENTS) if way in self._ways else self._common

    def _sign(self) -> int:
        return self._draw.choice((-1, 1)) if "senses" in self._ways else 1

    def _ordered(self, items: list[Any]) -> list[Any]:
        return self._draw.sample(items, len(items)) if "order" in self._ways else items

    def _sum(self, terms: Linear) -> Any:
        return sum(c * self.meanings[name] for name, c in self._ordered(list(terms.items())))

    def declare(self, block: Any, level: Level) -> None:
        for name, (lower, upper, integer) in self._ordered(list(level.variables.items())):
            unit = 1 if integer else self._unit("units")
            origin = self._draw.choice(self._shifts) if "origins" in self._ways else 0
            bounds = tuple(None if end is None else (end + origin) * unit for end in (lower, upper))
            block.add_component(name, variable := pyo.Var(bounds=bounds, domain=pyo.Integers if integer else pyo.Reals))
            self.meanings[name] = variable / unit - origin

    def constrain(self, block: Any, rows: list[Row], *, keep_first_single: bool = False) -> tuple[Any, float]:
        """Returns the first row's constraint, and what it was multiplied by."""
        written, first = list(rows), (None, 1.0)
        if rows and "rows" in self._ways:
            terms, upper = self._draw.choice(rows)
            written.append(Row(terms, upper + self._draw.choice((1, 1000, 10**6))))
            if others := rows[keep_first_single:]:
                written.append(Row(*self._draw.choice(others)))
        block.rows = pyo.ConstraintList()
        for row in self._ordered(written):
            factor = self._unit("factors") * self._sign()
            body, limit = factor * self._sum(row.terms), factor * row.upper
            constraint = block.rows.add(body <= limit if factor > 0 else body >= limit)
            if row is rows[0]:
                first = (constraint, factor)
        return first

    def aim(self, block: Any, level: Level) -> float:
        """Returns what the objective was multiplied by."""
        total = self._sum(level.costs)
        total += sum(c * self.meanings[a] * self.meanings[b] for (a, b), c in level.products.items())
        for weight, terms, constant, power in level.powers:
            base = self._sum(terms) + constant
            total += weight * (base**power if power else pyo.log(base))
        factor = self._unit("factors") * self._sign()
        block.goal = pyo.Objective(expr=factor * total, sense=pyo.minimize if factor > 0 else pyo.maximize)
        return factor
