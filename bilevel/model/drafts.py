"""The levels while they are being read, with the auxiliary binaries that reify Pyomo's logic."""

import math
from dataclasses import dataclass, field
from typing import Any

from .. import numerics
from ..algebra.expr import Expr
from ..algebra.from_pyomo import Untranslatable
from ..algebra.intervals import Interval, interval
from ..algebra.program import Row, Variable
from .choices import Choice, Option
from .structure import ReifiedTest

# `x < 5` is read as x <= 5 - margin, a share of the limit. It is ten times what the certificate forgives.
STRICT_MARGIN = 1e-5
# Near a limit of 0, the margin is a share of the variable's range instead, within these bounds.
_LEAST_SIZE, _SIZE_AT_ZERO = 0.3, 10.0


@dataclass(eq=False)
class Draft:
    """One level, to which variables, rows and choices may still be added."""

    name: str
    variables: list[int]
    rows: list[Row] = field(default_factory=list)
    choices: list[Choice] = field(default_factory=list)


class Drafts:
    """All levels. `level` and `source` say whose component is being read, and which."""

    def __init__(self, variables: list[Variable], levels: list[Draft], *, pessimistic: bool) -> None:
        self.variables = variables
        self.levels = levels
        self._pessimistic = pessimistic
        self.box: dict[int, Interval] = {j: (v.lower, v.upper) for j, v in enumerate(variables)}
        self.owner = {j: level for level in levels for j in level.variables}
        self.level = levels[0]
        self.source: Any = None
        self.switches: list[ReifiedTest] = []
        self._known: dict[object, dict[Draft, Expr]] = {}
        self._names: dict[str, int] = {}

    def binary(self, role: str, level: Draft | None = None) -> Expr:
        """Adds a binary to a level (default: the one being read), named after the component being read."""
        level = level or self.level
        stem = f"{self.source.name}.{role}"
        self._names[stem] = self._names.get(stem, 0) + 1
        j = len(self.variables)
        self.variables.append(Variable(f"{stem}{self._names[stem]}", 0.0, 1.0, integer=True))
        self.box[j] = (0.0, 1.0)
        self.owner[j] = level
        level.variables.append(j)
        return Expr.variable(j)

    def reify(self, test: Expr) -> Expr:
        """Returns an affine expression in binaries that is 1 where test >= 0, and 0 where test < 0.

        It adds a binary and a choice, unless the bounds settle the test or it was reified before.
        """
        low, high = interval(test, self.box)
        if low >= 0 or high < 0:
            return Expr.of(1.0 if low >= 0 else 0.0)
        test /= min(abs(c) for m, c in test.terms.items() if m)
        body = test - test.constant
        limit = -test.constant
        if test.degree() == 1 and all(self.variables[j].integer and c % 1 == 0 for j, c in test.linear.items()):
            limit = math.ceil(limit - numerics.EPSILON)
            margin = 1.0
            if interval(body, self.box) == (limit - 1, limit):
                return body - (limit - 1)
        else:
            size = max(map(abs, interval(body, self.box)))
            least = min(size, 1.0) * _LEAST_SIZE if limit else min(size, _SIZE_AT_ZERO)
            margin = STRICT_MARGIN * max(abs(limit), least)
        known = self._known.setdefault((frozenset(body.terms.items()), limit), {})
        if known and self.level is self.levels[0]:
            return next(iter(known.values()))
        level = self._owner_of_binary(test)
        if level not in known:
            known[level] = switch = self.binary("switch", level)
            name = self.variables[-1].name
            met = Row(body, limit, name=name)
            missed = Row(body, upper=limit - margin, name=name)
            level.choices.append([Option(switch, [met]), Option(1 - switch, [missed])])
            self.switches.append(ReifiedTest(len(self.variables) - 1, body - limit, margin))
        return known[level]

    def _owner_of_binary(self, test: Expr) -> Draft:
        """Returns the level that decides the test's binary, which must move with the choices of whoever uses it."""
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
