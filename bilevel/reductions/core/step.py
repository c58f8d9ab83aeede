"""One applied reduction, and a chain of them."""

from __future__ import annotations

import copy
import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import TypeVar

from ...algebra.expr import Expr, Point
from ...caching import cached_property
from ...model.structure import Structure

Item = TypeVar("Item")


@dataclass(frozen=True, eq=False)
class Step:
    """One applied reduction: the problem before and after it, and the maps between their points.

    Call a point *bilevel feasible* if it keeps all levels' constraints, and each follower's part is a best response
    to the rest. Every rule keeps this invariant:

    1. If p is bilevel feasible in `before`, then `crush(p)` is in `after`.
    2. If q is bilevel feasible in `after`, then `postsolve(q)` is in `before`.
    3. Neither map makes the leader's objective, times `Level.scale`, worse. It stays the same unless the point
       leaves slack in an epigraph variable of the leader's. So both problems have one optimal value.
    4. In a pessimistic problem, a decision's worst case is also the same in both.

    There are two exceptions. "level-set" loses the points that are worse than its cutoff. "total-unimodularity" keeps
    (2) only at vertices: for any other q, solving the follower again gives a point that is no worse.

    The invariant speaks of whole points, not of the leader's variables alone: a rule may give the leader a variable
    that the followers' responses settle. Followers may be split, and their objectives and optimal values may change.

    Variables keep their numbers. New ones are appended. One that is no longer needed becomes the leader's,
    fixed at 0. Points may be partial: what cannot be worked out from them is left out.
    """

    name: str
    """The rule's name: one of `chain.NAMES`, or "domains" or "scaling", which always apply."""
    title: str
    account: str
    """What was done to this model, with the mathematics, for `explain`."""
    before: Structure
    after: Structure
    old: Mapping[int, Expr] = field(default_factory=dict)
    """Variables of `before`, in those of `after`. The others keep their values."""
    new: Mapping[int, Expr] = field(default_factory=dict)
    """Variables of `after`, in those of `before`. The others keep their values."""
    repair: Callable[[Point], Point] | None = None
    """The part of postsolve that is no formula, such as setting binaries. It runs after `old`."""

    def postsolve(self, point: Mapping[int, float]) -> Point:
        """Maps a point of `after` to `before`."""
        mapped = _mapped(point, self.old, len(self.before.variables), self._is_in_place)
        return mapped if self.repair is None else self.repair(mapped)

    def crush(self, point: Mapping[int, float]) -> Point:
        """Maps a point of `before` to `after`."""
        return _mapped(point, self.new, len(self.after.variables), self._is_in_place)

    @cached_property
    def _is_in_place(self) -> bool:
        """True if each variable is a function of itself alone."""
        return all(meaning.variables == {j} for meanings in (self.old, self.new) for j, meaning in meanings.items())


def _mapped(point: Mapping[int, float], meanings: Mapping[int, Expr], count: int, in_place: bool) -> Point:
    """The point in the `count` variables of the other problem, of which those in `meanings` are computed."""
    mapped = {j: value for j, value in point.items() if j < count and j not in meanings}
    # One follower's few values are mapped often, among a large problem's many.
    wanted = [j for j in point if j in meanings] if in_place else meanings
    known = point.keys()
    mapped.update((j, meanings[j].value(point)) for j in wanted if meanings[j].variables <= known)
    return mapped


@dataclass(frozen=True, eq=False)
class ReducedProblem:
    """The problem as written, and the steps that lead from it to the one that a strategy sees."""

    original: Structure
    steps: tuple[Step, ...] = ()
    cutoff: float = math.inf
    """Points whose objective, as written, is above this may be missing."""

    @property
    def problem(self) -> Structure:
        """The problem after the last step."""
        return self.steps[-1].after if self.steps else self.original

    @cached_property
    def scale(self) -> float:
        """The leader's objective as written, over the one that the strategy sees."""
        return self.problem.leader.scale / self.original.leader.scale

    def then(self, step: Step | None) -> ReducedProblem:
        """Returns this chain with one more step, if there is one."""
        return self if step is None else ReducedProblem(self.original, (*self.steps, _with_hints(step)))

    def postsolve(self, point: Mapping[int, float]) -> Point:
        """Maps a point of `problem` to `original`."""
        for step in reversed(self.steps):
            point = step.postsolve(point)
        return dict(point)

    def crush(self, point: Mapping[int, float]) -> Point:
        """Maps a point of `original` to `problem`."""
        for step in self.steps:
            point = step.crush(point)
        return dict(point)


def _with_hints(step: Step) -> Step:
    """Returns the step with the hinted start and ranges mapped to the new variables."""
    start, ranges = step.before.start, step.before.ranges
    if not (step.new and (start or ranges)):
        return step
    lows = step.crush({j: low for j, (low, _) in ranges.items()})
    highs = step.crush({j: high for j, (_, high) in ranges.items()})
    after = copy.copy(step.after)  # With all that has been worked out of it.
    after.start = {j: value for j, value in step.crush(start).items() if j in start}
    after.ranges = {j: (lows[j], highs[j]) for j in ranges if j in lows and lows[j] <= highs[j]}
    return replace(step, after=after)


def abridged(items: Sequence[Item], most: int = 6, text: Callable[[Item], str] = str) -> str:
    """Lists the first few items for a step's account, and counts the rest."""
    texts = [text(item) for item in items[:most]]
    if len(items) > most:
        texts.append(f"and {len(items) - most:,} more")
    return "; ".join(texts)
