"""Trial decisions of the leader, chosen with no regard to any proof."""

import math
import random
from collections.abc import Iterator
from dataclasses import replace

from ... import numerics
from ...algebra.expr import Expr, Point
from ...algebra.intervals import Interval
from ...certification.feasibility import holds
from ...clock import Clock
from ...model.structure import Structure
from ...solvers.dispatch import optimize
from ...solvers.interface import Request

_ROUNDS = 4
_STEPS = (0.3, 0.03, 1.0, 0.002)
"""How far a neighbour lies in each round, as a share of a variable's size."""
# Where a variable has no bound, trials go this many times as far out as the incumbent.
_NEAR_REACH = 10.0
_FAR_REACH = 1000.0
_DRAWS_FOR_EACH_KIND = 8
_MOST_ROWS_FOR_VERTICES = 2000


class TrialDecisions:
    """Decisions of a scaled problem: around the incumbent, at vertices and corners, and at random, in turn."""

    def __init__(self, problem: Structure, incumbent: Point | None, seed: int, clock: Clock) -> None:
        self._problem = problem
        self._draw = random.Random(seed)
        self._clock = clock
        self._centre = incumbent or {j: v.nearest(0.0) for j, v in enumerate(problem.variables)}
        self._has_incumbent = incumbent is not None
        leader = problem.leader
        self._free = [j for j in leader.variables if problem.variables[j].lower < problem.variables[j].upper]
        self._own_rows = [row for row in leader.rows if row.body.variables <= leader.own]

    def generate(self, rounds: int = _ROUNDS) -> Iterator[Point]:
        """Yields up to five new decisions a round. Each meets the leader's own constraints."""
        if not self._free:
            yield {}
            return
        seen = {tuple(self._decision({}).values())} if self._has_incumbent else set()
        for turn in range(rounds):
            # The likeliest to be good come first, since there may be time for few.
            for kind in (self._outwards, self._vertex, self._neighbour, self._corner, self._uniform):
                draws = 1 if kind == self._vertex else _DRAWS_FOR_EACH_KIND
                for _ in range(draws):
                    if self._clock.expired:
                        return
                    decision = self._decision(kind(turn))
                    key = tuple(decision.values())
                    if key not in seen and all(holds(self._problem, row, decision) for row in self._own_rows):
                        seen.add(key)
                        yield decision
                        break

    def _decision(self, changes: Point) -> Point:
        variables = self._problem.variables
        return {j: variables[j].nearest(changes.get(j, self._centre[j])) for j in self._problem.leader.variables}

    def _range(self, index: int, reach: float = _NEAR_REACH) -> Interval:
        """The variable's bounds, with finite ones in place of those that it lacks."""
        low, high = self._problem.box[index]
        centre = self._centre[index]
        radius = reach * max(abs(centre), 1.0)
        return (low if math.isfinite(low) else centre - radius), (high if math.isfinite(high) else centre + radius)

    def _outwards(self, turn: int) -> Point:
        """Doubles the variables that no bound stops, since solvers give up far out: all at first, and later one."""
        doubled = {}
        for j in self._free:
            low, high = self._problem.box[j]
            if math.isinf(high if self._centre[j] > 0 else low):
                doubled[j] = 2 * self._centre[j]
        if turn == 0 or not doubled:
            return doubled
        chosen = self._draw.choice(list(doubled))
        return {chosen: doubled[chosen]}

    def _corner(self, turn: int) -> Point:
        """The lowest corner of the box at first, then the highest, and then any."""
        pick = (min, max)[turn] if turn < 2 else self._draw.choice
        reach = _FAR_REACH if turn % 2 else _NEAR_REACH
        return {j: pick(self._range(j, reach)) for j in self._free}

    def _uniform(self, turn: int) -> Point:
        return {j: self._draw.uniform(*self._range(j)) for j in self._free}

    def _neighbour(self, turn: int) -> Point:
        """Moves one variable, or two in opposite directions, which keeps a budget."""
        direction = self._draw.choice((-1, 1))
        count = min(len(self._free), self._draw.choice((1, 2)))
        moved = {}
        for j in self._draw.sample(self._free, count):
            low, high = self._range(j)
            step = _STEPS[turn % len(_STEPS)] * min(high - low, max(abs(self._centre[j]), 1.0))
            moved[j] = self._centre[j] + direction * (math.ceil(step) if self._problem.variables[j].integer else step)
            direction = -direction
        return moved

    def _vertex(self, turn: int) -> Point:
        """A vertex of all levels' linear constraints: the leader's best at first, and then in random directions."""
        program = self._problem.relaxation()
        if numerics.exceeds_size_limit("trials at vertices", len(program.rows), _MOST_ROWS_FOR_VERTICES, "rows"):
            return {}
        program.rows = [row for row in program.rows if row.body.degree() <= 1]
        program.variables = {j: v._replace(integer=False) for j, v in program.variables.items()}
        for j in program.variables:
            program.restrict(j, *self._range(j, _FAR_REACH))
        costs = program.objective.linear if turn == 0 else {j: self._draw.gauss(0, 1) for j in program.variables}
        found = optimize(replace(program, objective=Expr.affine(costs)), Request(self._clock), free_only=True)
        return found.values or {}
