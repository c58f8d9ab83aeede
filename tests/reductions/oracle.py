"""What a reduction must keep, checked at each of a few decisions with a general solver."""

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
from bilevel.reductions.versions import ProblemVersions
from bilevel.solvers.dispatch import optimize
from bilevel.solvers.interface import Outcome, Request


def step_of(name, model, pessimistic=False):
    (rule,) = (rule for rule in RULES if rule.name == name)
    return rule.apply(ProblemVersions(analyse(model, pessimistic=pessimistic)).plain.problem, Clock())


def decisions(problem):
    """Every value of the leader's variables whose names begin with x. They are whole."""
    chosen = {j: v for j, v in enumerate(problem.variables) if v.name.startswith("x")}
    for values in itertools.product(*(range(int(v.lower), int(v.upper) + 1) for v in chosen.values())):
        yield dict(zip(chosen, map(float, values), strict=True))


def solved(program):
    found = optimize(epigraph_form(program), Request(Clock(60), absolute_gap=1e-6, tolerance=1e-8), free_only=True)
    assert found.outcome in (Outcome.OPTIMAL, Outcome.INFEASIBLE, Outcome.UNBOUNDED)
    return found if found.outcome is Outcome.OPTIMAL else None


def extreme_answer(problem, decision, sign):
    """The optimal answers that are best (1) or worst (-1) for the leader. Followers that others see have just one."""
    program, point, optimal = problem.relaxation(), dict(decision), []
    for follower in problem.order:
        if (best := solved(problem.problem_of(follower, point))) is None:
            return None
        point |= {j: best.values[j] for j in follower.variables}
        optimal.append(Row(follower.stake, upper=best.objective))
    program.objective *= sign
    for slack in (0, 1e-7):
        rows = [row._replace(upper=row.upper + slack * max(abs(row.upper), 1)) for row in optimal]
        if found := solved(replace(program, rows=[*program.rows, *rows]).fix(decision)):
            return {j: (found.values | decision)[j] for j in program.variables}
    return None


def check(step, tolerance=3e-3):
    """The same value at each decision, and points that map to optimal answers, both ways."""
    before, after, values = step.before, step.after, []
    assert sorted(j for level in after.levels for j in (*level.variables, *level.duals)) == [
        *range(len(after.variables))
    ]
    for decision, sign in itertools.product(decisions(before), (1, -1) if before.pessimistic else (1,)):
        written, reduced = (extreme_answer(problem, decision, sign) for problem in (before, after))
        assert (written is None) == (reduced is None)
        if written is None:
            continue
        values.append(before.leader.objective.value(written))
        same = pytest.approx(values[-1], rel=tolerance, abs=tolerance)
        assert after.leader.objective.value(reduced) == same
        for problem, point in ((before, step.postsolve(reduced)), (after, step.crush(written))):
            assert problem.leader.objective.value(point) == same
            assert SolutionChecker(problem).certify(cleaned(problem, point), Clock())
    assert any(map(math.isfinite, values))
    return [str(follower.kind) for follower in after.followers]
