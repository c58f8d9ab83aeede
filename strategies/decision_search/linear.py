"""What one decision is worth to the leader, where all that follows from it is linear. The LPs stay warm."""

import math
from collections import defaultdict
from dataclasses import replace

import numpy as np

from bilevel.toolkit import Clock, Expr, Kind, Outcome, Program, Row, Search, Structure
from bilevel.toolkit.algebra import Array, coefficient_range
from bilevel.toolkit.solvers import IncrementalLP

from .answers import NO_ANSWER, SLACK, UNKNOWN, Answer, are_independent
from .space import Space

# How much more the followers' costs weigh than the leader's, in the LP that holds both.
_PRIORITY = 1024.0


def is_linear_after(problem: Structure, space: Space) -> bool:
    later = set(range(len(problem.variables))) - space.position.keys()
    exprs = (problem.leader.objective, *(row.body for row in problem.leader.rows))
    followers_are = all(follower.kind is Kind.LINEAR for follower in problem.followers)
    return followers_are and are_independent(problem) and all(expr.degree(later) <= 1 for expr in exprs)


def _joint_cost(problem: Structure) -> Expr:
    return Expr.sum(f.stake / coefficient_range([f.stake])[1] for f in problem.followers)


class Moving:
    """An expression's coefficients and constant, which move with the decision."""

    def __init__(self, expr: Expr, space: Space, count: int) -> None:
        self.coefficients, self.constant = np.zeros(count), expr.constant
        for j, coefficient in expr.linear.items():
            self.coefficients[j] = coefficient
        self._own = self.coefficients.copy(), self.constant
        later = expr.variables - space.position.keys()
        self.parts = {int(str(m[0])) if m else None: part for m, part in expr.nonlinear.split(later).items()}
        """For each later variable, and None for the constant."""

    def move(self, keys: set[int | None], point: dict[int, float]) -> None:
        for j in keys:
            if j is None:
                self.constant = self._own[1] + self.parts[j].value(point)
            else:
                self.coefficients[j] = self._own[0][j] + self.parts[j].value(point)


class Parametric:
    """An LP in which the decision may enter any way at all. Column j is variable j."""

    def __init__(self, program: Program, objectives: list[Expr], space: Space, clock: Clock) -> None:
        self.lp = IncrementalLP(replace(program, objective=Expr()), clock, scaled=False)
        self._space, self._rows, count = space, program.rows, len(program.variables)
        self._columns = self.lp.positions(space.variables)
        self.objectives = [Moving(objective, space, count) for objective in objectives]
        rows = [(i, Moving(row.body, space, count)) for i, row in enumerate(program.rows) if row.body.degree() > 1]
        self._moved_by: list[list[tuple[int | None, Moving, int | None]]] = [[] for _ in space.variables]
        for i, moving in (*rows, *((None, objective) for objective in self.objectives)):
            for key, part in moving.parts.items():
                for j in part.variables:
                    self._moved_by[space.position[j]].append((i, moving, key))
        self._decision = np.full(len(space.variables), math.nan)
        self._point: dict[int, float] = {}
        self._costs = np.zeros(count)

    def decide(self, decision: Array) -> bool:
        """False where a function of the decision is undefined."""
        changed = np.flatnonzero(decision != self._decision)
        self._decision = decision.copy()
        self.lp.set_bounds(decision[changed], decision[changed], self._columns[changed])
        due: dict[tuple[int | None, Moving], set[int | None]] = defaultdict(set)
        for k in changed.tolist():
            self._point[self._space.variables[k]] = float(decision[k])
            for i, moving, key in self._moved_by[k]:
                due[i, moving].add(key)
        for (i, moving), keys in due.items():
            moving.move(keys, self._point)
            if not math.isfinite(moving.constant + moving.coefficients.sum()):
                self._decision[:] = math.nan
                return False
            for j in keys if i is not None else ():
                assert i is not None
                if j is None:
                    row = self._rows[i]
                    self.lp.set_row_limits(i, row.lower - moving.constant, row.upper - moving.constant)
                else:
                    self.lp.set_coefficient(i, j, moving.coefficients[j])
        return True

    def minimise(self, costs: Array) -> Outcome:
        if not np.array_equal(costs, self._costs):
            self._costs = costs.copy()
            self.lp.set_costs(costs)
        return self.lp.solve()


class LinearAnswers:
    """One LP usually settles a decision: whatever minimises the followers' costs plus a little of the leader's is,
    for the leader, no worse than their best optimal answers. Two more follow only if that beats the cutoff.
    """

    def __init__(self, space: Space, search: Search) -> None:
        problem = search.problem
        everything, goal, cost = range(len(problem.variables)), problem.leader.objective, _joint_cost(problem)
        rows = [row for follower in problem.followers for row in follower.rows]
        coupling = [row for row in problem.leader.rows if not row.body.variables <= space.position.keys()]
        self._first = Parametric(problem.program(everything, rows), [cost, goal], space, search.clock)
        second = problem.program(everything, [*rows, *coupling])
        self._level = np.array([second.add_variable("level")], dtype=np.int32)
        second.rows.append(Row(cost - Expr.variable(self._level[0]), upper=0.0))
        self._second = Parametric(second, [goal], space, search.clock)
        self._is_coupled = bool(coupling)
        self._weight = _PRIORITY * coefficient_range([goal])[1]
        later = (j for j in goal.variables & problem.leader.own if j not in space.position)
        self._has_shortcut = all(problem.variables[j].lower == problem.variables[j].upper for j in later)

    def __call__(self, decision: Array, cutoff: float) -> Answer:
        first, (cost, goal) = self._first, self._first.objectives
        if not first.decide(decision):
            return Answer(math.inf)
        quick = UNKNOWN
        if self._has_shortcut:
            outcome = first.minimise(cost.coefficients * self._weight + goal.coefficients)
            if outcome is Outcome.INFEASIBLE:
                return NO_ANSWER
            if outcome is Outcome.OPTIMAL:
                values = first.lp.values()
                quick = Answer(float(goal.coefficients @ values) + goal.constant, values)
                if quick.bound >= cutoff:
                    return quick
        outcome = first.minimise(cost.coefficients * _PRIORITY)
        if outcome is not Outcome.OPTIMAL:
            return NO_ANSWER if outcome is Outcome.INFEASIBLE and quick is UNKNOWN else quick
        values = first.lp.values()
        terms = cost.coefficients * values
        level = np.array([terms.sum() + cost.constant + SLACK * max(np.abs(terms).sum(), 1.0)])
        known = None if self._is_coupled else quick.witness
        if known is not None and cost.coefficients @ known + cost.constant <= level[0]:
            return quick._replace(point=dict(enumerate(known.tolist())), value=quick.bound)
        return self._favourite(decision, level, values) or quick

    def _favourite(self, decision: Array, level: Array, optimal: Array) -> Answer | None:
        second, (goal,) = self._second, self._second.objectives
        if not second.decide(decision):
            return Answer(math.inf)
        second.lp.set_bounds(level, level, self._level)
        outcome = second.minimise(goal.coefficients)
        if outcome is not Outcome.OPTIMAL:
            return Answer(math.inf, optimal) if outcome is Outcome.INFEASIBLE and self._is_coupled else None
        value = second.lp.objective + goal.constant
        return Answer(value, optimal, dict(enumerate(second.lp.values()[:-1].tolist())), value)


class SpitefulAnswers:
    """An optimal answer as the witness, and usually the worst for the leader's objective."""

    def __init__(self, space: Space, search: Search) -> None:
        problem = search.problem
        rows = [row for f in problem.followers for row in f.rows if not row.body.variables.isdisjoint(f.own)]
        goal, program = problem.leader.objective, problem.program(range(len(problem.variables)), rows)
        self._lp = Parametric(program, [_joint_cost(problem), goal], space, search.clock)
        self._weight = _PRIORITY * coefficient_range([goal])[1]
        self._is_answer = np.array([j not in problem.leader.own for j in program.variables])

    def __call__(self, decision: Array) -> Answer:
        parametric, (cost, goal) = self._lp, self._lp.objectives
        if not parametric.decide(decision):
            return Answer(math.inf)
        parametric.minimise(cost.coefficients * self._weight - goal.coefficients * self._is_answer)
        # From that basis, this moves only if the answer was not optimal.
        outcome = parametric.minimise(cost.coefficients * _PRIORITY)
        if outcome is not Outcome.OPTIMAL:
            return NO_ANSWER if outcome is Outcome.INFEASIBLE else UNKNOWN
        values = parametric.lp.values()
        return Answer(float(goal.coefficients @ values) + goal.constant, values)
