"""Builds the structure that a reduction returns, without touching the one that it was given."""

from collections.abc import Callable, Collection, Iterable, Sequence
from dataclasses import replace

from ..algebra.expr import Expr, Point
from ..algebra.program import Row, Variable
from ..clock import Clock
from ..model.classification import set_kind
from ..model.structure import Kind, Level, Structure
from .step import Step

_MOST_SHOWN, _LONGEST_FORMULA = 3, 90
_HARDNESS = {Kind.LINEAR: 0, Kind.CONVEX: 1, Kind.NONCONVEX: 2, Kind.INTEGER: 3}


class Edit:
    def __init__(self, problem: Structure, clock: Clock) -> None:
        self.problem, self.clock = problem, clock
        self.variables = list(problem.variables)
        self.levels: dict[Level, Sequence[Level]] = {}
        """What takes the place of each level that changes."""
        self.old: dict[int, Expr] = {}
        self.new: dict[int, Expr] = {}
        self.repair: Callable[[Point], Point] | None = None
        self.implied = dict(problem.implied)
        self.examples: list[str] = []
        self._retired: list[int] = []

    def add(self, variable: Variable, meaning: Expr) -> int:
        self.new[len(self.variables)] = meaning
        self.variables.append(variable)
        return len(self.variables) - 1

    def retire(self, indices: Iterable[int]) -> None:
        for j in indices:
            self.variables[j], self.new[j] = Variable(self.variables[j].name, 0.0, 0.0), Expr()
            self.implied.pop(j, None)
            self._retired.append(j)

    def rewritten(
        self,
        level: Level,
        objective: Expr | None = None,
        rows: Sequence[Row | None] | None = None,
        *,
        added: Iterable[int] = (),
        removed: Collection[int] = (),
        is_leader: bool = False,
    ) -> Level:
        """A new level, with its class. `rows` begin with the old ones in their places, and None drops one."""
        rows = level.rows if rows is None else rows
        kept = {position: row for position, row in enumerate(rows) if row is not None}
        moved = {position: k for k, position in enumerate(kept)}
        new = replace(
            level,
            variables=(*(j for j in level.variables if j not in removed), *added),
            objective=level.objective if objective is None else objective,
            rows=tuple(kept.values()),
            duals={price: moved[position] for price, position in level.duals.items()},
        )
        if not is_leader:
            set_kind(new, self.problem, self.variables, self.clock)
        return new

    def put(self, old: Level, *new: Level) -> None:
        self.levels[old] = new

    def give_the_leader(self, variables: Iterable[int], rows: Iterable[Row]) -> None:
        leader = self.current(self.problem.leader)
        new = self.rewritten(leader, rows=[*leader.rows, *rows], added=variables, is_leader=True)
        self.put(self.problem.leader, new)

    def current(self, level: Level) -> Level:
        return self.levels.get(level, (level,))[0]

    def text(self, expr: Expr) -> str:
        if expr.size > _LONGEST_FORMULA:
            short = Expr({m: c for m, c in list(expr.terms.items())[:3] if Expr({m: c}).size < _LONGEST_FORMULA // 3})
            return f"{self.text(short)} + …" if short.terms else "…"
        full = expr.text(lambda j: self.variables[j].name)
        return full if len(full) <= _LONGEST_FORMULA else full[:_LONGEST_FORMULA].rsplit(" ", 1)[0] + " …"

    def show(self, template: str, *parts: Expr | str) -> None:
        """An example for the account. Only the first few are written out."""
        is_shown = len(self.examples) < _MOST_SHOWN
        texts = (part if isinstance(part, str) else self.text(part) for part in parts)
        self.examples.append(template.format(*texts) if is_shown else "")

    def step(self, name: str = "", title: str = "", reason: str = "") -> Step | None:
        if not self.levels:
            return None
        leader, *followers = (new for old in self.problem.levels for new in self.levels.get(old, (old,)))
        if self._retired:
            leader = replace(leader, variables=(*leader.variables, *self._retired))
        after = replace(
            self.problem,
            variables=tuple(self.variables),
            leader=leader,
            followers=tuple(followers),
            implied=self.implied,
        )
        account = f"{reason} Here: {self.summary()}."
        return Step(name, title, account, self.problem, after, self.old, self.new, self.repair)

    def summary(self) -> str:
        more = len(self.examples) - _MOST_SHOWN
        return "; ".join(self.examples[:_MOST_SHOWN] + [f"and {more:,} more"] * (more > 0))


def hardness(level: Level) -> int:
    return _HARDNESS[level.kind]
