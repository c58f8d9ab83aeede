"""What a reduction must keep, checked at every decision: by solving each follower globally, or on a grid."""

import itertools
import math
from dataclasses import replace

import pytest

from bilevel.algebra.epigraph import epigraph_form
from bilevel.algebra.program import Row
from bilevel.certification.checker import SolutionChecker
from bilevel.certification.feasibility import cleaned
from bilevel.clock import Clock
from bilevel.model.analysis import analyse
from bilevel.reductions.chain import RULES
from bilevel.reductions.domains import with_explicit_domains
from bilevel.reductions.scaling import scale_problem
from bilevel.reductions.versions import ProblemVersions
from bilevel.solvers.dispatch import optimize
from bilevel.solvers.interface import Outcome, Request


def step_of(name, model, pessimistic=False):
    """The step that the named reduction makes on its own, or None."""
    problem = analyse(model, pessimistic=pessimistic)
    if name == "domains":
        return with_explicit_domains(problem)
    problem = ProblemVersions(problem).plain.problem
    if name == "scaling":
        return scale_problem(problem)
    (rule,) = (rule for rule in RULES if rule.name == name)
    return rule.apply(problem, Clock())


def decisions(problem):
    """Every value of the leader's variables whose names begin with x. They are integers."""
    chosen = {j: v for j, v in enumerate(problem.variables) if v.name.startswith("x")}
    for values in itertools.product(*(range(int(v.lower), int(v.upper) + 1) for v in chosen.values())):
        yield dict(zip(chosen, map(float, values), strict=True))


def solved(program, fixed):
    """The optimum with some variables fixed, or None if there is none."""
    if any(row.body.variables <= fixed.keys() and row.excess(fixed) > 1e-9 for row in program.rows):
        return None
    request = Request(Clock(60), absolute_gap=1e-6, tolerance=1e-8)
    found = optimize(epigraph_form(program.fix(fixed)), request, free_only=True)
    assert found.outcome in (Outcome.OPTIMAL, Outcome.INFEASIBLE, Outcome.UNBOUNDED)
    return found if found.outcome is Outcome.OPTIMAL else None


def parameters_beyond(problem, decision):
    """The leader's variables that followers see, and that the decision does not name."""
    return {
        j for follower in problem.followers for j in follower.linking_variables if j in problem.leader.own
    } - decision.keys()


def extreme_answer(problem, decision, sign):
    """The best responses that are best (1) or worst (-1) for the leader. Followers that others see have just one."""
    program, point, optimal = problem.relaxation(), dict(decision), []
    if parameters_beyond(problem, decision):  # The leader's rows define them.
        if (defined := solved(program, decision)) is None:
            return None
        point |= {j: defined.values[j] for j in parameters_beyond(problem, decision)}
    for follower in problem.order:
        if (best := solved(problem.problem_of(follower, point), {})) is None:
            return None
        point |= {j: best.values[j] for j in follower.variables}
        optimal.append(Row(follower.own_objective, upper=follower.own_objective.value(point)))
    program.objective *= sign
    for slack in (0, 1e-7):
        rows = [row._replace(upper=row.upper + slack * max(abs(row.upper), 1)) for row in optimal]
        if found := solved(replace(program, rows=[*program.rows, *rows]), decision):
            return {j: (found.values | decision)[j] for j in program.variables}
    return None


def leaders_value(problem, point):
    return problem.leader.objective.value(point) * problem.leader.scale


def check(step, tolerance=3e-3):
    """Asserts the same value at each decision, and points that map to best responses, both ways.

    Returns the classes of the reduced followers.
    """
    before, after, values = step.before, step.after, []
    owned = sorted(j for level in after.levels for j in (*level.variables, *level.duals))
    assert owned == list(range(len(after.variables)))
    for decision, sign in itertools.product(decisions(before), (1, -1) if before.pessimistic else (1,)):
        written = extreme_answer(before, decision, sign)
        mapped = {j: value for j, value in step.crush(decision).items() if j in decision}
        reduced = extreme_answer(after, mapped, sign)
        assert (written is None) == (reduced is None)
        if written is None:
            continue
        values.append(leaders_value(before, written))
        same = pytest.approx(values[-1], rel=tolerance, abs=tolerance)
        assert leaders_value(after, reduced) == same
        for problem, point in ((before, step.postsolve(reduced)), (after, step.crush(written))):
            assert leaders_value(problem, point) == same
            assert SolutionChecker(problem).certify(cleaned(problem, point), Clock())
    assert any(map(math.isfinite, values))
    return [str(follower.kind) for follower in after.followers]


def grid(variable):
    """Its integers, or its multiples of 1/4. An open end is cut at 5."""
    low, high = (math.copysign(5, end) if math.isinf(end) else end for end in (variable.lower, variable.upper))
    per_unit = 1 if variable.integer else 4
    return [k / per_unit for k in range(math.ceil(low * per_unit), math.floor(high * per_unit) + 1)]


def is_feasible(problem, level, point):
    within = all(problem.variables[j].lower <= point[j] <= problem.variables[j].upper for j in level.variables)
    is_defined = math.isfinite(level.objective.value(point))
    return within and is_defined and all(row.excess(point) <= 1e-9 for row in level.rows)


def bilevel_feasible(problem, points):
    """The positions of the points at which the leader's rows hold, and no other point is better for the follower."""
    (follower,) = problem.followers
    responses = [{j: point[j] for j in follower.variables} for point in points]
    optimum, found = {}, []
    for position, point in enumerate(points):
        if not (is_feasible(problem, follower, point) and is_feasible(problem, problem.leader, point)):
            continue
        given = tuple(point[j] for j in follower.parameters)
        if given not in optimum:
            others = (point | response for response in responses)
            optimum[given] = min(follower.objective.value(p) for p in others if is_feasible(problem, follower, p))
        if follower.objective.value(point) <= optimum[given] + 1e-9:
            found.append(position)
    return found


def check_on_grid(step):
    """Asserts, with no solver, that both problems have the same bilevel-feasible points on a grid.

    It suits the rules that hold for any subset of a follower's choices. Returns the class of the reduced follower.
    """
    before, after, count = step.before, step.after, 0
    own = before.followers[0].variables
    for decision in decisions(before):
        choices = itertools.product(*(grid(before.variables[j]) for j in own))
        points = [decision | dict(zip(own, values, strict=True)) for values in choices]
        found = bilevel_feasible(before, points)
        assert bilevel_feasible(after, [step.crush(point) for point in points]) == found
        for point in (points[position] for position in found):
            assert leaders_value(after, step.crush(point)) == pytest.approx(leaders_value(before, point))
            assert step.postsolve(step.crush(point)) == point
        count += len(found)
    assert count
    return [str(after.followers[0].kind)]
