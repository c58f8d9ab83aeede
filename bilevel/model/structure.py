"""A bilevel problem as strategies see it: numbered variables, and each level's objective and rows."""

from __future__ import annotations

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from enum import StrEnum
from typing import Any, NamedTuple

import networkx as nx

from .. import numerics
from ..algebra.autoscaling import choose_scaling
from ..algebra.expr import Expr, Monomial, Point, monomial_variables
from ..algebra.intervals import Interval
from ..algebra.program import Program, Row, Variable
from ..algebra.scaling import ColumnScaling
from ..algebra.tightening import tighten
from ..caching import cached_property
from ..errors import Unsupported
from .hints import Hints
from .user_solver import UserSolver

_TYPICAL_SIZE_IN_SCALES = 4.0


class Kind(StrEnum):
    """A follower's problem class, in its own variables."""

    LINEAR = "linear"
    CONVEX = "convex"
    NONCONVEX = "not shown convex"
    INTEGER = "integer"


class ReifiedTest(NamedTuple):
    """A binary that is 1 where `test` >= 0, and 0 where `test` <= -margin. In the user's units."""

    variable: int
    test: Expr
    margin: float


class Curve(NamedTuple):
    """A follower's piecewise-linear curve, convex (side 1) or concave (-1). The lines that bound that side are rows."""

    name: str
    height: int
    side: int
    is_tied: bool
    """The height must lie on the curve, not just on that side of it."""
    inner: tuple[int, ...]
    rows: frozenset[str]
    """The variables, and the rows by name, with which Pyomo has written it."""


@dataclass(eq=False)
class Level:
    """The upper level (the leader), or one lower level (a follower)."""

    name: str
    variables: tuple[int, ...]
    objective: Expr
    """Always minimised: the user's objective times `sign`."""
    sign: int
    """1 if the user minimises, and -1 if the user maximises."""
    objective_name: str
    rows: tuple[Row, ...]
    duals: Mapping[int, int] = field(default_factory=dict)
    """For each shadow price in use: its variable, and its row's position in `rows`."""
    kind: Kind = Kind.NONCONVEX
    """Set for followers only."""
    kind_reason: str = ""
    """The component that keeps the follower from being linear or convex."""
    convexity_assumed: bool = False
    """The user's word, not a proof, makes this follower convex."""
    scale: float = 1.0
    """What reductions have divided the objective by."""
    simulator_inputs: tuple[int, ...] | None = None
    """For a follower that is only the user's function, the variables which that may read."""
    solver: UserSolver | None = field(default=None, init=False, repr=False)
    """The function given to `solve_with`. A copy by `dataclasses.replace` loses it, as it may be another problem."""

    @property
    def is_simulator(self) -> bool:
        """Whether only the user's function knows this follower's response. Its objective and rows do not settle it."""
        return self.simulator_inputs is not None

    @cached_property
    def own(self) -> frozenset[int]:
        """The numbers of the variables that this level decides, as a set."""
        return frozenset(self.variables)

    @cached_property
    def parameters(self) -> tuple[int, ...]:
        """The other levels' variables that appear in this one."""
        seen = self.objective.variables.union(self.simulator_inputs or (), *(row.body.variables for row in self.rows))
        return tuple(sorted(seen - self.own))

    @cached_property
    def own_objective(self) -> Expr:
        """The terms of the objective that hold a variable of this level. The others cannot change its choice."""
        return self.objective.involving(self.own)

    @cached_property
    def linking_variables(self) -> tuple[int, ...]:
        """The other levels' variables that its best response can depend on."""
        rows = (row.body.variables for row in self.own_rows)
        return tuple(sorted(self.own_objective.variables.union(self.simulator_inputs or (), *rows) - self.own))

    @cached_property
    def own_rows(self) -> tuple[Row, ...]:
        """The rows that hold a variable of this level. A follower's other rows restrict the leader."""
        return tuple(row for row in self.rows if not row.body.variables.isdisjoint(self.own))

    @cached_property
    def poles(self) -> tuple[tuple[str, Expr], ...]:
        """The arguments of its logs and negative powers, each with its component's name."""
        parts = ((self.objective_name, self.objective), *((row.name, row.body) for row in self.rows))
        atoms = dict.fromkeys((name, atom) for name, expr in parts for atom in expr.atoms())
        return tuple((name, atom.argument) for name, atom in atoms if atom.function == "log" or atom.power < 0)

    @property
    def is_convex(self) -> bool:
        """Whether the follower's problem is linear or convex in its own variables."""
        return self.kind in (Kind.LINEAR, Kind.CONVEX)

    @cached_property
    def stake(self) -> Expr:
        """The earlier name of `own_objective`."""
        return self.own_objective

    @cached_property
    def influences(self) -> tuple[int, ...]:
        """The earlier name of `linking_variables`."""
        return self.linking_variables


@dataclass(eq=False)
class Structure:
    """A bilevel problem. Variables are numbered, and a point is a dict from those numbers to values.

    Fixed variables and Params have become constants.
    """

    model: Any
    variables: tuple[Variable, ...]
    components: tuple[Any, ...]
    """The Pyomo variable behind each number; None for a binary that writes an SOS, a proposition or an Expr_if."""
    leader: Level
    followers: tuple[Level, ...]
    hints: Hints
    start: Mapping[int, float] = field(default_factory=dict)
    ranges: Mapping[int, Interval] = field(default_factory=dict)
    """The hinted start and ranges, by number."""
    pessimistic: bool = False
    """The followers break ties against the leader."""
    is_gauged: bool = False
    """The variables have been brought near 1."""
    completable: frozenset[int] = frozenset()
    """Variables that need no value from the user, since the others' values settle them."""
    switches: tuple[ReifiedTest, ...] = ()
    curves: tuple[Curve, ...] = ()
    implied: Mapping[int, Interval] = field(default_factory=dict)
    """Bounds that no row states, and that the followers' best responses keep."""

    @cached_property
    def levels(self) -> tuple[Level, ...]:
        """The leader, then the followers."""
        return (self.leader, *self.followers)

    @cached_property
    def owner(self) -> dict[int, Level]:
        """The level of each variable. A shadow price belongs to its follower."""
        return {j: level for level in self.levels for j in (*level.variables, *level.duals)}

    @cached_property
    def graph(self) -> nx.DiGraph:
        """The dependencies among followers, by name. An edge from a to b means that b reacts to a."""
        graph = nx.DiGraph()
        graph.add_nodes_from((follower.name, {"level": follower}) for follower in self.followers)
        for follower in self.followers:
            sources = {self.owner[j] for j in follower.linking_variables} - {self.leader, follower}
            graph.add_edges_from((name, follower.name) for name in sorted(source.name for source in sources))
        return graph

    @cached_property
    def order(self) -> tuple[Level, ...] | None:
        """The followers, each after those that it reacts to. None if some play a Nash game."""
        if not nx.is_directed_acyclic_graph(self.graph):
            return None
        return tuple(self.graph.nodes[name]["level"] for name in nx.topological_sort(self.graph))

    @cached_property
    def box(self) -> dict[int, Interval]:
        """Bounds that every feasible point keeps. They come from FBBT on all levels' rows, so are not a follower's."""
        box = {j: (v.lower, v.upper) for j, v in enumerate(self.variables)} | dict(self.implied)
        tighten(box, [row for level in (*self.followers, self.leader) for row in level.rows], passes=2)
        return box

    @property
    def domains(self) -> dict[int, Interval]:
        """The variables' domains after bound propagation: another name for `box`."""
        return self.box

    @property
    def is_scaled(self) -> bool:
        """Whether the variables have been brought near 1: another name for `is_gauged`."""
        return self.is_gauged

    @cached_property
    def scaling(self) -> ColumnScaling:
        """The scales and shifts that bring the variables near 1."""
        if self.is_scaled:
            return ColumnScaling()
        rows = [row for level in self.levels for row in level.rows]
        objectives = [self.leader.objective, *(follower.own_objective for follower in self.followers)]
        return choose_scaling(self.variables, rows, objectives, self.box)

    @cached_property
    def units(self) -> dict[int, float]:
        """Each variable's factor on absolute tolerances: 1, or less if its range or its usual size is."""
        sizes = {j: max(abs(low), abs(high)) for j, (low, high) in self.box.items()}
        ranges = {j: size if numerics.EPSILON < size < 1 else 1.0 for j, size in sizes.items()}
        return ranges | {j: min(ranges[j], _TYPICAL_SIZE_IN_SCALES * unit) for j, unit in self.scaling.scales.items()}

    @cached_property
    def leader_terms(self) -> dict[Level, tuple[Expr, list[Row]]]:
        """For each follower, the leader's objective terms and rows that hold its variables."""
        terms: dict[Level, dict[Monomial, float]] = {level: {} for level in self.levels}
        rows: dict[Level, list[Row]] = {level: [] for level in self.levels}
        for monomial, coefficient in self.leader.objective.terms.items():
            for j in monomial_variables(monomial):
                terms[self.owner[j]][monomial] = coefficient
        for row in self.leader.rows:
            for level in {self.owner[j] for j in row.body.variables}:
                rows[level].append(row)
        return {follower: (Expr(terms[follower]), rows[follower]) for follower in self.followers}

    @cached_property
    def unused_defaults(self) -> Point:
        """A value for each variable that appears in no objective or constraint."""
        exprs = (e for level in self.levels for e in (level.objective, *(row.body for row in level.rows)))
        used = {j for expr in exprs for j in expr.variables}.union(*(f.duals for f in self.followers))
        used.update(j for f in self.followers if f.is_simulator for j in (*f.variables, *f.parameters))
        return {j: v.nearest(0.0) for j, v in enumerate(self.variables) if j not in used}

    @cached_property
    def axes(self) -> tuple[int, int] | None:
        """The leader's variable and the follower's, if the problem can be drawn. Unused variables do not count."""
        if len(self.followers) != 1 or self.followers[0].duals or self.followers[0].is_simulator:
            return None
        xs, ys = map(self._used_variables, self.levels)
        return (xs[0], ys[0]) if len(xs) == len(ys) == 1 else None

    def _used_variables(self, level: Level) -> Sequence[int]:
        return [j for j in level.variables if j not in self.unused_defaults] or level.variables

    @cached_property
    def _numbers(self) -> dict[int, int]:
        return {id(component): j for j, component in enumerate(self.components) if component is not None}

    def index(self, variable: Any) -> int | None:
        """Returns the number of a Pyomo variable, or None if it is fixed."""
        return self._numbers.get(id(variable))

    def name(self, index: int) -> str:
        """Returns the name of the variable with this number."""
        return self.variables[index].name

    def named(self, point: Mapping[int, float]) -> dict[str, float]:
        """Returns the point with the variables' names as keys."""
        return {self.variables[j].name: value for j, value in point.items()}

    def to_draw(self, point: Mapping[int, float] | None) -> dict[str, dict[str, float]]:
        """Returns the fields of a history entry that put the point on the picture, or {} if there is no picture."""
        return {"point": self.named({j: point[j] for j in self.axes})} if point and self.axes else {}

    def hinted_start(self) -> Point:
        """Returns the start that the model's hints give, moved into the bounds."""
        return {j: self.variables[j].nearest(value) for j, value in self.start.items()}

    def likely_ranges(self) -> dict[int, Interval]:
        """Returns `box`, with the hinted ranges in place of it where there are any."""
        return {**self.box, **self.ranges}

    def program(self, variables: Iterable[int], rows: Iterable[Row] = (), objective: Expr | None = None) -> Program:
        """Returns a program over some of the problem's variables, to which new ones can safely be added."""
        columns = {j: self.variables[j] for j in variables}
        return Program(columns, list(rows), objective or Expr(), next_index=len(self.variables))

    def relaxation(self) -> Program:
        """Returns the high-point relaxation: the leader's objective over every level's constraints."""
        rows = (row for level in self.levels for row in level.rows)
        return self.program(range(len(self.variables)), rows, self.leader.objective)

    def problem_of(self, level: Level, point: Mapping[int, float]) -> Program:
        """Returns one level's problem, with its linking variables fixed at the point.

        Terms and rows that hold none of its variables are left out.
        """
        given = {j: point[j] for j in level.linking_variables}
        rows = (row.substitute(given) for row in level.rows if not row.body.variables.isdisjoint(level.own))
        return self.program(
            level.variables, (row for row in rows if row.body.variables), level.own_objective.substitute(given)
        )

    @property
    def gauge(self) -> ColumnScaling:
        """The earlier name of `scaling`."""
        return self.scaling

    @property
    def leader_stakes(self) -> dict[Level, tuple[Expr, list[Row]]]:
        """The earlier name of `leader_terms`."""
        return self.leader_terms


def refuse_simulators(problem: Structure) -> None:
    """Raises `Unsupported` if a follower has no algebra to work on."""
    for follower in problem.followers:
        if follower.is_simulator:
            raise Unsupported(f"follower '{follower.name}' is only a simulator, and its objective is needed")
