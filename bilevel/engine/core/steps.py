"""What a strategy reports of its steps, to `search.tracer`, while `bilevel.trace` runs it."""

import math
from collections.abc import Callable, Mapping
from types import MappingProxyType
from typing import Literal, NamedTuple, TypeAlias

from ...algebra.expr import Expr, Point

Action: TypeAlias = Literal["branch", "cut", "restrict", "feasible", "infeasible", "prune", "continue"]


class Relation(NamedTuple):
    """`body >= 0`, `body > 0` or `body == 0`, over the problem's variables and any of the strategy's own."""

    body: Expr
    sense: Literal[">=", ">", "=="] = ">="
    constraint: str = ""
    """The constraint's name, if the relation says that it binds."""


class StepReport(NamedTuple):
    """One solve of a relaxation, and what the strategy did about its optimum.

    A strategy without a search tree reports every step at the root.
    """

    action: Action
    """One of:

    - "branch": the node is split by the `branches`.
    - "cut": the `cuts` are added to the node. They remove the point, and no bilevel-feasible point of the node.
    - "restrict": the `cuts` are a heuristic's, and may remove bilevel-feasible points.
    - "feasible": the point is bilevel feasible, which ends the node.
    - "infeasible": the relaxation has no point, which ends the node.
    - "prune": the node holds nothing better than the incumbent, which ends it.
    - "continue": none of those; the note says what happens.
    """
    point: Point | None = None
    bound: float = -math.inf
    """The dual bound that the relaxation gives for the node."""
    node: tuple[int, ...] = ()
    """The positions of the branches that lead from the root to the node."""
    branches: tuple[Relation, ...] = ()
    cuts: tuple[tuple[Relation, ...], ...] = ()
    """Each cut is a disjunction: one of its relations must hold."""
    response: Point | None = None
    """The followers' responses from which the cuts come. By default the trace solves the followers itself."""
    note: str = ""
    names: Mapping[int, str] = MappingProxyType({})
    """For the strategy's own variables in the relations. Multipliers are named `constraint.multiplier`."""


Tracer: TypeAlias = Callable[[StepReport], None]
