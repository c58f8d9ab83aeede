"""Builds the problem that a reduction returns, without changing the one that it was given."""

from collections.abc import Callable, Collection, Iterable, Sequence
from dataclasses import replace

from ...algebra.expr import Expr, Point
from ...algebra.program import Row, Variable
from ...clock import Clock
from ...model.classification import set_kind
from ...model.structure import Level, Structure
from .step import Step, abridged

_EXAMPLES_SHOWN = 3
_LONGEST_FORMULA = 90


class Edit:
    """The pending changes to a problem. `step` turns them into a `Step`."""

    def __init__(self, problem: Structure, clock: Clock) -> None:
        self.problem = problem
        self.clock = clock
        self.variables = list(problem.variables)
        """A rule may change entries, and must then `put` a new level for their owner."""
        self.implied = dict(problem.implied)
        self.old: dict[int, Expr] = {}
        self.new: dict[int, Expr] = {}
        self.repair: Callable[[Point], Point] | None = None
        """`old`, `new` and `repair` are the maps of the `Step`."""
        self._replacements: dict[Level, Sequence[Level]] = {}
        self._retired: list[int] = []
        self._examples: list[str] = []

    def add(self, variable: Variable, meaning: Expr) -> int:
        """Appends a variable that stands for `meaning`, and returns its number. Some level must then take it."""
        self.new[len(self.variables)] = meaning
        self.variables.append(variable)
        return len(self.variables) - 1

    def retire(self, indices: Iterable[int]) -> None:
        """Fixes variables that no level uses any more at 0, and gives them to the leader."""
        for j in indices:
            self.variables[j] = Variable(self.variables[j].name, 0.0, 0.0)
            self.new[j] = Expr()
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
        """Returns a changed copy of the level, classified afresh if it is a follower. It takes effect with `put`.

        Args:
            level: What is copied.
            objective: The new objective, if it changes.
            rows: The new rows, if they change. They begin with the old ones in their places, and None drops one.
            added: Variables that the level gains.
            removed: Variables that it loses.
            is_leader: Whether the level is the leader.
        """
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
        """Replaces a level of `problem` by one or more."""
        self._replacements[old] = new

    def current(self, level: Level) -> Level:
        """Returns what has replaced a level of `problem`, or the level itself."""
        return self._replacements.get(level, (level,))[0]

    def give_the_leader(self, variables: Iterable[int], rows: Iterable[Row]) -> None:
        """Adds variables and rows to the leader."""
        leader = self.current(self.problem.leader)
        new = self.rewritten(leader, rows=[*leader.rows, *rows], added=variables, is_leader=True)
        self.put(self.problem.leader, new)

    def show(self, template: str, *parts: Expr | str) -> None:
        """Notes one change, for the log and for `explain`. Only the first few are written out."""
        if len(self._examples) >= _EXAMPLES_SHOWN:
            self._examples.append("")
            return
        texts = (part if isinstance(part, str) else self._formula(part) for part in parts)
        self._examples.append(template.format(*texts))

    def summary(self) -> str:
        """Returns the changes that were noted, in a line."""
        return abridged(self._examples, _EXAMPLES_SHOWN)

    def step(self, name: str = "", title: str = "", reason: str = "") -> Step | None:
        """Returns the finished step, or None if no level was replaced."""
        if not self._replacements:
            return None
        leader, *followers = (new for old in self.problem.levels for new in self._replacements.get(old, (old,)))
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

    def _formula(self, expr: Expr) -> str:
        if expr.size > _LONGEST_FORMULA:
            first_terms = list(expr.terms.items())[:3]
            short = Expr({m: c for m, c in first_terms if Expr({m: c}).size < _LONGEST_FORMULA // 3})
            return f"{self._formula(short)} + …" if short.terms else "…"
        full = expr.text(lambda j: self.variables[j].name)
        if len(full) <= _LONGEST_FORMULA:
            return full
        return full[:_LONGEST_FORMULA].rsplit(" ", 1)[0] + " …"
