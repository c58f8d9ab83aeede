"""Rewrites of a problem that cannot change its answer: units, origins, senses, order and redundant rows."""

import re
from collections.abc import Sequence
from random import Random
from typing import NamedTuple

from .problem import Curve, Level, Problem, Variable, split_relation

_WAYS = ("units", "common unit", "origins", "factors", "senses", "order", "rows")
_MIRRORED = {"<=": ">=", ">=": "<=", "==": "=="}


class Extent(NamedTuple):
    """How far a rewrite goes: the powers of ten for its units, and the shifts for its origins."""

    exponents: Sequence[int]
    shifts: Sequence[int]


WIDE = Extent(range(-6, 10), (0, 1000, -(10**4), 10**5, 10**6))
SQUARED = Extent(range(-6, 10), (0, 100, -1000, 10**4))
"""Expanding the square of a shifted variable costs twice the shift's digits."""
EVERYDAY = Extent(range(-3, 7), (0,))
"""For problems whose own numbers already span many digits."""


def rewritten(problem: Problem, draw: Random, extent: Extent) -> tuple[Problem, float]:
    """Returns another writing of the problem, and its leader's objective over the original's."""
    writer = _Writer(draw, extent, [problem.leader, *problem.followers])
    followers = [writer.level(follower)[0] for follower in problem.followers]
    leader, factor = writer.level(problem.leader)
    return Problem(leader, followers), factor


class _Writer:
    """Each variable v becomes (v + origin) * unit."""

    def __init__(self, draw: Random, extent: Extent, levels: list[Level]) -> None:
        self._draw = draw
        self._extent = extent
        self._ways = {way for way in _WAYS if draw.random() < 0.5}
        self._common_unit = 10.0 ** draw.choice(extent.exponents) if "common unit" in self._ways else 1
        self._units: dict[str, float] = {}
        self._origins: dict[str, int] = {}
        for level in levels:
            for name, variable in level.variables.items():
                self._units[name] = 1 if variable.integer else self._unit("units")
                self._origins[name] = draw.choice(extent.shifts) if "origins" in self._ways else 0

    def level(self, level: Level) -> tuple[Level, float]:
        """Returns the level rewritten, and what its objective was multiplied by."""
        variables = {}
        for name in self._ordered(list(level.variables)):
            lower, upper, integer = level.variables[name]
            variables[name] = Variable(self._moved(name, lower), self._moved(name, upper), integer)
        factor = self._factor()
        written = Level(variables, self._formula(level.objective, factor), maximize=level.maximize != (factor < 0))
        constraints = [*level.constraints, *self._redundant(level)]
        priced = {position: name for name, position in level.prices.items()}
        for position in self._ordered(list(range(len(constraints)))):
            left, relation, right = split_relation(constraints[position])
            scale = self._factor()
            if position in priced:
                written.prices[priced[position]] = len(written.constraints)
                self._units[priced[position]] = factor / scale
            relation = relation if scale > 0 else _MIRRORED[relation]
            written.constraints.append(f"{self._formula(left, scale)} {relation} {self._formula(right, scale)}")
        for height, argument, points, representation in level.curves:
            moved = [(self._moved(argument, x), self._moved(height, y)) for x, y in points]
            written.curves.append(Curve(height, argument, moved, representation))
        return written, factor

    def _redundant(self, level: Level) -> list[str]:
        """Returns a looser copy of one row, and an exact copy of one that has no shadow price."""
        if "rows" not in self._ways or not level.constraints:
            return []
        rows = []
        left, relation, right = split_relation(self._draw.choice(level.constraints))
        slack = self._draw.choice((1, 1000, 10**6))
        rows.append(f"{left} >= {right} - {slack}" if relation == ">=" else f"{left} <= {right} + {slack}")
        if unpriced := [row for k, row in enumerate(level.constraints) if k not in level.prices.values()]:
            rows.append(self._draw.choice(unpriced))
        return rows

    def _unit(self, way: str) -> float:
        return 10.0 ** self._draw.choice(self._extent.exponents) if way in self._ways else self._common_unit

    def _factor(self) -> float:
        sign = self._draw.choice((-1, 1)) if "senses" in self._ways else 1
        return sign * self._unit("factors")

    def _ordered(self, items: list) -> list:
        return self._draw.sample(items, len(items)) if "order" in self._ways else items

    def _moved(self, name: str, value: float | None) -> float | None:
        return None if value is None else (value + self._origins[name]) * self._units[name]

    def _formula(self, formula: str, factor: float) -> str:
        def meaning(match: re.Match[str]) -> str:
            name = match.group()
            text = name if self._units.get(name, 1) == 1 else f"({name}/{self._units[name]!r})"
            return f"({text} - {self._origins[name]})" if self._origins.get(name) else text

        text = re.sub(r"\b[a-z]\w*", meaning, formula)
        return text if factor == 1 else f"{factor!r}*({text})"
