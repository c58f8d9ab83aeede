"""The levels while they are being read, with the binaries that Pyomo's logic needs and the user never sees."""

import math
from dataclasses import dataclass, field
from typing import Any

from ..algebra.expr import Expr
from ..algebra.from_pyomo import Untranslatable
from ..algebra.intervals import Interval, interval
from ..algebra.program import Row, Variable
from .choices import Choice, Option
from .structure import Switch

# `x < 5` is read as x <= 5 - margin, a share of the limit. It is ten times what the certificate forgives.
STRICT_MARGIN = 1e-5
_LEAST_SIZE, _SIZE_AT_ZERO = 0.3, 10.0


@dataclass(eq=False)
class Draft:
    name: str
    variables: list[int]
    rows: list[Row] = field(default_factory=list)
    choices: list[Choice] = field(default_factory=list)


class Drafts:
    """`level` and `source` say whose component is being read, and which."""

    def __init__(self, variables: list[Variable], levels: list[Draft], *, pessimistic: bool) -> None:
        self.variables, self.levels, self._pessimistic = variables, levels, pessimistic
        self.box: dict[int, Interval] = {j: (v.lower, v.upper) for j, v in enumerate(variables)}
        self.owner = {j: level for level in levels for j in level.variables}
        self.level = levels[0]
        self.source: Any = None
        self.switches: list[Switch] = []
        self._known: dict[object, dict[Draft, Expr]] = {}
        self._names: dict[str, int] = {}

    def binary(self, role: str, level: Draft | None = None) -> Expr:
        stem, level, j = f"{self.source.name}.{role}", level or self.level, len(self.variables)
        self._names[stem] = count = self._names.get(stem, 0) + 1
        self.variables.append(Variable(f"{stem}{count}", 0.0, 1.0, integer=True))
        self.box[j], self.owner[j] = (0.0, 1.0), level
        level.variables.append(j)
        return Expr.variable(j)

    def at_least_zero(self, test: Expr) -> Expr:
        """1 where the test is nonnegative, else 0."""
        low, high = interval(test, self.box)
        if low >= 0 or high < 0:
            return Expr.of(low >= 0)
        test /= min(abs(c) for m, c in test.terms.items() if m)
        body, limit = test - test.constant, -test.constant
        if test.degree() == 1 and all(self.variables[j].integer and c % 1 == 0 for j, c in test.linear.items()):
            limit, margin = math.ceil(limit - 1e-9), 1.0
            if interval(body, self.box) == (limit - 1, limit):
                return body - (limit - 1)
        else:
            size = max(map(abs, interval(body, self.box)))
            least = min(size, 1.0) * _LEAST_SIZE if limit else min(size, _SIZE_AT_ZERO)
            margin = STRICT_MARGIN * max(abs(limit), least)
        known = self._known.setdefault((frozenset(body.terms.items()), limit), {})
        if known and self.level is self.levels[0]:
            return next(iter(known.values()))
        level = self._judge_of(test)
        if level not in known:
            known[level] = switch = self.binary("switch", level)
            name = self.variables[-1].name
            met, missed = Row(body, limit, name=name), Row(body, upper=limit - margin, name=name)
            level.choices.append([Option(switch, [met]), Option(1 - switch, [missed])])
            self.switches.append(Switch(len(self.variables) - 1, body - limit, margin))
        return known[level]

    def _judge_of(self, test: Expr) -> Draft:
        """A switch must move with the choices of whoever looks at it."""
        leader = self.levels[0]
        followers = {self.owner[j] for j in test.variables} - {leader}
        if not followers or (self.level is leader and not self._pessimistic):
            return leader
        if self.level is not leader:
            return self.level
        if len(followers) > 1:
            raise Untranslatable(
                "jumps with several followers' answers, which pessimistic=True does not take. Make it continuous"
            )
        return followers.pop()
