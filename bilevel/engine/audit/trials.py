"""Decisions to put to the followers, chosen with no regard to any proof."""

import math
import random
from collections.abc import Iterator
from dataclasses import replace

from ...algebra.expr import Expr, Point
from ...certification.feasibility import holds
from ...clock import Clock
from ...model.structure import Structure
from ...solvers.dispatch import optimize
from ...solvers.interface import Request

_STEPS = (0.3, 0.03, 1.0, 0.002)
_FAR = (10.0, 1000.0)
_DRAWS_FOR_EACH_KIND = 8
_MOST_ROWS_FOR_VERTICES = 2000


class Trials:
    """Around the incumbent, at corners and at random, in turn. The problem is in units near 1."""

    def __init__(self, problem: Structure, incumbent: Point | None, seed: int, clock: Clock) -> None:
        self._problem, self._draw, self._clock = problem, random.Random(seed), clock
        leader = problem.leader
        self._centre = incumbent or {j: v.nearest(0.0) for j, v in enumerate(problem.variables)}
        self._has_incumbent = incumbent is not None
        self._free = [j for j in leader.variables if problem.variables[j].lower < problem.variables[j].upper]
        self._rows = [row for row in leader.rows if row.body.variables <= leader.own]

    def decisions(self, rounds: int) -> Iterator[Point]:
        if not self._free:
            yield {}
            return
        seen = {tuple(self._decision({}).values())} if self._has_incumbent else set()
        for turn in range(rounds):
            # The likeliest to be good come first, since there may be time for few.
            for kind in (self._outwards, self._vertex, self._neighbour, self._corner, self._anywhere):
                for _ in range(1 if kind == self._vertex else _DRAWS_FOR_EACH_KIND):
                    if self._clock.expired:
                        return
                    decision = self._decision(kind(turn))
                    key = tuple(decision.values())
                    if key not in seen and all(holds(self._problem, row, decision) for row in self._rows):
                        seen.add(key)
                        yield decision
                        break

    def _decision(self, changes: Point) -> Point:
        variables = self._problem.variables
        return {j: variables[j].nearest(changes.get(j, self._centre[j])) for j in self._problem.leader.variables}

    def _range(self, index: int, turn: int) -> tuple[float, float]:
        (low, high), centre = self._problem.box[index], self._centre[index]
        reach = _FAR[turn % 2] * max(abs(centre), 1.0)
        return (low if math.isfinite(low) else centre - reach), (high if math.isfinite(high) else centre + reach)

    def _outwards(self, turn: int) -> Point:
        """Further from zero where no bound stops it, since that is where solvers give up: all at once, then one."""
        box, centre = self._problem.box, self._centre
        far = {j: 2 * centre[j] for j in self._free if math.isinf(box[j][centre[j] > 0])}
        return dict([self._draw.choice(list(far.items()))]) if turn and far else far

    def _corner(self, turn: int) -> Point:
        """The lowest, the highest, then any."""
        return {j: self._range(j, turn)[turn if turn < 2 else self._draw.randrange(2)] for j in self._free}

    def _anywhere(self, turn: int) -> Point:
        return {j: self._draw.uniform(*self._range(j, 0)) for j in self._free}

    def _neighbour(self, turn: int) -> Point:
        """One variable moves, or two in opposite directions, which keeps a budget."""
        direction, moved = self._draw.choice((-1, 1)), {}
        for j in self._draw.sample(self._free, min(len(self._free), self._draw.choice((1, 2)))):
            low, high = self._range(j, 0)
            step = _STEPS[turn % len(_STEPS)] * min(high - low, max(abs(self._centre[j]), 1.0))
            moved[j] = self._centre[j] + direction * (math.ceil(step) if self._problem.variables[j].integer else step)
            direction = -direction
        return moved

    def _vertex(self, turn: int) -> Point:
        """A corner of all levels' linear constraints: the leader's favourite, then in random directions."""
        problem = self._problem
        program = problem.relaxation()
        if len(program.rows) > _MOST_ROWS_FOR_VERTICES:
            return {}
        program.rows = [row for row in program.rows if row.body.degree() <= 1]
        program.variables = {j: v._replace(integer=False) for j, v in program.variables.items()}
        for j in program.variables:
            program.restrict(j, *self._range(j, 1))
        costs = problem.leader.objective.linear if turn == 0 else {j: self._draw.gauss(0, 1) for j in program.variables}
        found = optimize(replace(program, objective=Expr.affine(costs)), Request(self._clock), free_only=True)
        return found.values or {}
