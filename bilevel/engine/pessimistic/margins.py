"""Steps from a decision at which a follower is indifferent to one at which it prefers what the leader hopes for."""

from __future__ import annotations

import math
from collections.abc import Iterator, Mapping

from ...algebra.calculus import gradient
from ...algebra.expr import Expr, Point
from ...algebra.program import Program, Row
from ...certification.tolerances import magnitude
from ...model.structure import Level
from .trials import Trial, Trials

# Rounding to six digits moves a number by up to 5e-6 of itself.
_MARGIN, _THINNEST, _WIDEST = 2e-5, 2e-7, 3e-3
_LONGEST_STEP = 200.0
"""In margins."""
_LEAST_SIZE, _MOST_SIZE = 0.1, 50.0
_MOST_ROUNDS = 60
_PENALTY = 1e5
_NOISE = 1e-9


def preference(follower: Level, hoped: Point, rival: Point) -> Expr:
    """What the follower would lose by the rival answer, in terms of the decision."""
    costs = [follower.stake.substitute({j: answers[j] for j in follower.own}) for answers in (rival, hoped)]
    sizes = {m: max(abs(cost.terms.get(m, 0.0)) for cost in costs) for cost in costs for m in cost.terms}
    return Expr({m: c for m, c in (costs[0] - costs[1]).terms.items() if abs(c) > 1e3 * _NOISE * sizes[m]})


class Approach:
    """Each rival answer that turns up must lose by a margin. A linear program finds the cheapest such step."""

    def __init__(self, trials: Trials, hoped: Mapping[int, Point]) -> None:
        self._trials, self._hoped, self._problem = trials, hoped, trials.problem
        self._limit = limit = hoped[0]
        written = trials.form.postsolve(limit)
        moved = trials.form.crush({j: 2 * written[j] for j in trials.continuous})
        self._sizes = {
            j: min(
                max(abs(moved[j] - limit[j]), _LEAST_SIZE * self._problem.units[j]), _MOST_SIZE * max(abs(limit[j]), 1)
            )
            for j in trials.continuous
        }
        self._wanted: dict[frozenset[tuple[int, float]], tuple[dict[int, float], float, float]] = {}
        """What must be positive: its slopes, its value, and the harm otherwise."""

    def best(self, start: Trial, enough: float) -> Trial:
        """The first trial whose value is `enough`, at the widest margin that allows it; else the best one."""
        trials, best, margin = self._trials, start, _MARGIN
        goal = self._problem.leader.objective.value(self._limit) * trials.form.scale
        if not (self._sizes and self._learn(start)):
            return start
        for _ in range(_MOST_ROUNDS):
            point = None if trials.clock.expired else self._step(margin)
            if point is None or (trial := trials.of(point)) is None:
                break
            best = min(best, trial, key=lambda each: each.value)
            if self._learn(trial):
                continue
            if trial.value <= enough:
                return trial
            if next(self._rivals(trial), None) is not None:
                if not _MARGIN <= margin < _WIDEST / 4:
                    break
                margin *= 4
            elif _THINNEST < margin <= _MARGIN and trial.value > goal:
                margin = max(_THINNEST, margin * max(0.1, min(0.7, 0.8 * (enough - goal) / (trial.value - goal))))
            else:
                break
        return best

    def _rivals(self, trial: Trial) -> Iterator[tuple[dict[int, float], float, float]]:
        for position, rival in self._trials.harms(trial, self._hoped):
            hoped, expr = self._hoped[position], self._trials.adversary.concerns[position].expr
            for follower in self._trials.movers(hoped, rival):
                alone = hoped | {j: rival[j] for j in follower.own}
                harm = (expr.value(alone) - expr.value(hoped)) / (magnitude(self._problem, expr, hoped) or 1.0)
                if harm > 0 and (way := self._way_out(follower, hoped, alone)) is not None:
                    yield *way, harm

    def _way_out(self, follower: Level, hoped: Point, rival: Point) -> tuple[dict[int, float], float] | None:
        """The rival is made dearer or, failing that, infeasible."""
        ways = [preference(follower, hoped, rival)]
        if not follower.is_convex:
            for row in follower.rows:
                sides = ((row.body, row.upper), (-row.body, -row.lower))
                ways += [body - end for body, end in sides if end < math.inf and body.value(rival) > body.value(hoped)]
        for way in ways:
            slopes = self._slopes(way, rival)
            size = sum(map(abs, slopes.values()))
            if 0 < size < math.inf and way.value(rival) > -_WIDEST * size:
                return {j: slope / size for j, slope in slopes.items()}, way.value(rival) / size
        return None

    def _learn(self, trial: Trial) -> bool:
        known = len(self._wanted)
        for slopes, value, harm in self._rivals(trial):
            key = frozenset((j, round(slope, 4)) for j, slope in slopes.items())
            self._wanted.setdefault(key, (slopes, value, harm))
        return len(self._wanted) > known

    def _slopes(self, expr: Expr, point: Point) -> dict[int, float]:
        slopes = {j: partial.value(point) * self._sizes[j] for j, partial in gradient(expr, self._sizes).items()}
        return {j: slope for j, slope in slopes.items() if slope}

    def _step(self, margin: float) -> Point | None:
        """The program's variables count margins."""
        problem, limit = self._problem, self._limit
        program = Program(next_index=len(problem.variables))
        slopes = self._slopes(problem.leader.objective, limit)
        steepest = max(map(abs, slopes.values()), default=1.0)
        costs = {}
        for j, size in self._sizes.items():
            variable, reach = problem.variables[j], margin * size
            lower, upper = (variable.lower - limit[j]) / reach, (variable.upper - limit[j]) / reach
            program.variables[j] = variable._replace(lower=max(lower, -_LONGEST_STEP), upper=min(upper, _LONGEST_STEP))
            length = program.add_variable("length", 0.0)
            program.rows += [Row(Expr.affine({length: 1, j: sign}), lower=0.0) for sign in (1, -1)]
            costs[length] = abs(slopes.get(j, 0.0)) / steepest + 1e-2
        for slopes, value, harm in self._wanted.values():
            miss = program.add_variable("miss", 0.0)
            program.add_row(Expr.affine(slopes | {miss: 1.0}), lower=1 - value / margin)
            costs[miss] = _PENALTY * max(harm, 1e-3)
        for row in self._kept_rows():
            slopes, value = self._slopes(row.body, limit), row.body.value(limit)
            if slopes and math.isfinite(sum(slopes.values())):
                room = min(row.lower - value, 0.0) / margin, max(row.upper - value, 0.0) / margin
                program.add_row(Expr.affine(slopes), *room)
        program.objective = Expr.affine(costs)
        steps = self._trials.search.optimize(program, clock=self._trials.clock).values
        if steps is None:
            return None
        return limit | {
            j: problem.variables[j].nearest(limit[j] + margin * s * steps[j]) for j, s in self._sizes.items()
        }

    def _kept_rows(self) -> Iterator[Row]:
        """A convex follower's answer moves with the decision. The others' answers must stay feasible as they are."""
        yield from self._problem.leader.rows
        for follower in self._problem.followers:
            for row in follower.rows:
                if all(self._problem.variables[j].integer for j in row.body.variables & follower.own):
                    yield row
