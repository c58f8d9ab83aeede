"""Oracles for any kind of follower, with ties broken in the leader's favour."""

import math
from collections.abc import Mapping

import numpy as np

from bilevel import numerics
from bilevel._building.complementary import binding_sides, restricted_bounds, scaled_costs
from bilevel._building.ties import ties_matter
from bilevel.toolkit import Clock, Expr, Kind, Level, Outcome, Point, Program, Row, Search, Structure
from bilevel.toolkit.algebra import Array, coefficient_range
from bilevel.toolkit.optimality import optimality_conditions
from bilevel.toolkit.solvers import IncrementalLP
from bilevel.toolkit.tolerances import magnitude

from .core.space import DecisionSpace, own_rows
from .evaluation import FOLLOWER_INFEASIBLE, RESPONSE_ERROR, UNKNOWN, Evaluation, best_completion, nearly_holds
from .uniqueness import strictly_convex_variables


class HeuristicOracle:
    """Gives a candidate and no bound, from the response engine. It serves any followers, Nash games too."""

    def __init__(self, space: DecisionSpace, search: Search) -> None:
        self._space = space
        self._search = search

    def __call__(self, decision: Array, cutoff: float) -> Evaluation:
        problem = self._search.problem
        point = self._search.respond(self._space.point(decision))
        if point is None:
            return UNKNOWN
        program = problem.program(problem.leader.variables, problem.leader.rows, problem.leader.objective)
        for j in self._space.recourse:
            del point[j]
        return best_completion(self._search, program, point, cutoff)._replace(bound=-math.inf)


class OptimisticOracle:
    """Solves each follower to proof, and then minimizes the leader's objective over their optimal responses."""

    def __init__(self, space: DecisionSpace, search: Search) -> None:
        self._space = space
        self._search = search

    def __call__(self, decision: Array, cutoff: float) -> Evaluation:
        return self.evaluate(self._space.point(decision), {}, cutoff)

    def evaluate(self, given: Point, chosen: Mapping[Level, Point], cutoff: float) -> Evaluation:
        """Evaluates a decision, with values for all that followers see of each other.

        Args:
            given: Both kinds of value.
            chosen: For each follower with variables in `given`, an optimal response that agrees with them.
            cutoff: A candidate must be better than this.
        """
        search, problem = self._search, self._search.problem
        program = problem.program(range(len(problem.variables)), self._space.coupling_rows, problem.leader.objective)
        responses = dict(given)
        fixed = dict(given)
        for follower in problem.followers:
            best = search.best_response(follower, given)
            if best.outcome is Outcome.INFEASIBLE:
                return FOLLOWER_INFEASIBLE
            if best.outcome is not Outcome.OPTIMAL or best.values is None:
                return UNKNOWN
            response = chosen.get(follower, best.values)
            responses |= response
            if follower.duals:
                _add_shadow_prices(program, problem, follower, given | response)
            is_exact = follower.kind is Kind.INTEGER and follower.own_objective.degree(follower.own) <= 1
            if needs_only_its_solver(problem, follower) or (is_exact and not ties_matter(problem, follower)):
                fixed |= response
                continue
            unique = strictly_convex_variables(follower, follower.own_objective.substitute(given))
            if self._seen_by_the_leader(follower) <= unique:
                fixed |= response
                continue
            self._restrict_to_optimal(program, follower, given, response)
            for j in unique:
                error = RESPONSE_ERROR * max(abs(response[j]), 1.0)
                program.restrict(j, response[j] - error, response[j] + error)

        found = best_completion(search, program, fixed, cutoff)
        if found.point is not None:
            found = found._replace(point={j: found.point[j] for j in range(len(problem.variables))})
        if any(follower.duals for follower in problem.followers):
            # Without coupling rows there is a solution, so a solver that finds none has failed.
            return UNKNOWN if found.bound == math.inf and not self._space.coupling_rows else found
        point = problem.program(range(len(problem.variables))).default_point() | responses
        if found.bound == math.inf and all(nearly_holds(row, point) for row in self._space.coupling_rows):
            # These very responses keep the leader's rows, so the solver has failed on the tight optimality rows.
            value = problem.leader.objective.value(point)
            if value < cutoff:
                return Evaluation(-math.inf, point=point, value=value)
        return found._replace(response=np.array([point[j] for j in range(len(problem.variables))]))

    def _seen_by_the_leader(self, follower: Level) -> frozenset[int]:
        objective, rows = self._search.problem.leader_terms[follower]
        return objective.variables.union(*(row.body.variables for row in rows)) & follower.own

    def _restrict_to_optimal(self, program: Program, follower: Level, given: Point, best: Point) -> None:
        """Adds rows that every optimal response keeps: the optimal face of an LP, or else f(x, y) <= f(x, best)."""
        problem, clock = self._search.problem, self._search.clock
        lower_level = problem.problem_of(follower, given)
        allowance = numerics.EPSILON
        if lower_level.is_linear:
            integers = {j: best[j] for j in follower.variables if problem.variables[j].integer}
            solved = _solve_with_face(lower_level.fix(integers), clock)
            if solved is not None:
                vertex, face = solved
                if integers.keys() <= given.keys():
                    program.rows += face.rows
                    program.variables.update(face.variables)
                    return
                # A vertex's cost carries roundoff alone, so it leaves the leader nothing to gain.
                best = integers | vertex
                allowance = 8 * numerics.MACHINE_EPSILON
        program.rows += own_rows(follower)
        cost = lower_level.objective
        program.add_row(cost, upper=cost.value(best) + allowance * magnitude(problem, cost, best))


def needs_only_its_solver(problem: Structure, follower: Level) -> bool:
    """True if the response from the user's own solver is the only one, or as good for the leader as any other."""
    return follower.is_simulator or (follower.solver is not None and not ties_matter(problem, follower))


def _add_shadow_prices(program: Program, problem: Structure, follower: Level, optimum: Point) -> None:
    """Adds the dual optimal face of a linear follower: the multipliers that are complementary to any one optimum."""
    conditions = optimality_conditions(problem, follower, program)
    for side in conditions.sides:
        error = numerics.FEASIBILITY * max(magnitude(problem, side.slack, optimum), 1.0)
        if not side.equality and side.slack.value(optimum) > error:
            program.restrict(side.multiplier, 0.0, 0.0)
    for residual in conditions.stationarity().values():
        program.add_row(residual, 0.0, 0.0)
    for j, price in conditions.shadow_prices().items():
        program.add_row(price - Expr.variable(j), 0.0, 0.0)


def _solve_with_face(lp: Program, clock: Clock) -> tuple[Point, Program] | None:
    """Returns an optimal vertex of an LP and the set of all its optimal solutions; None if the solver finds none."""
    if not lp.variables:
        return {}, lp
    solver = IncrementalLP(Program(lp.variables, lp.rows, Expr()), clock, scaled=False)
    costs = lp.objective.linear
    solver.set_costs(scaled_costs(np.array([costs.get(j, 0.0) for j in lp.variables])))
    if solver.solve() is not Outcome.OPTIMAL:
        return None
    sides = binding_sides(solver, np.array([coefficient_range([row.body])[0] for row in lp.rows]))
    face = Program()
    lower, upper = restricted_bounds(solver.lower, solver.upper, sides.columns)
    for (j, variable), low, high in zip(lp.variables.items(), lower.tolist(), upper.tolist(), strict=True):
        face.variables[j] = variable._replace(lower=low, upper=high)
    lower, upper = np.array([(row.lower, row.upper) for row in lp.rows]).reshape(-1, 2).T
    lower, upper = restricted_bounds(lower, upper, sides.rows)
    face.rows = list(map(Row, (row.body for row in lp.rows), lower.tolist(), upper.tolist()))
    return solver.point(), face
