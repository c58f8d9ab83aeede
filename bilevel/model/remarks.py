"""Remarks on patterns that are often meant, but that a misplaced variable or constraint also leaves."""

from collections import Counter
from collections.abc import Iterator

import pyomo.environ as pyo

from .. import numerics
from ..algebra.expr import Point, monomial_variables
from ..words import quoted
from .intent import decisions_of
from .structure import Level, Structure


def remarks(problem: Structure, point: Point | None = None) -> list[str]:
    """Returns one line for each pattern that the model, with its solution if there is one, shows."""
    if any(follower.is_simulator for follower in problem.followers):  # What it uses cannot be read.
        return []
    kinds = (
        _leaders_variables_in_one_follower(problem),
        _followers_variables_for_the_leader(problem),
        _levels_that_ignore_one_another(problem),
        _binding_limits_on_one_follower(problem, point),
        _constraints_without_a_rule(problem),
    )
    return [line for lines in kinds if (line := next(lines, None)) is not None]


def _leaders_variables_in_one_follower(problem: Structure) -> Iterator[str]:
    """A price, a bid or a weight multiplies the follower's variables, so those are left out."""
    leader = problem.leader
    elsewhere = leader.objective.variables.union(*(row.body.variables for row in leader.rows), problem.completable)
    suspects = leader.own - elsewhere
    if not suspects:
        return
    uses = Counter(j for follower in problem.followers for j in follower.parameters if j in suspects)
    for follower in problem.followers:
        alone = {j for j in follower.parameters if uses[j] == 1} - follower.own_objective.variables
        if alone:
            terms = (monomial_variables(monomial) for row in follower.rows for monomial in row.body.nonlinear.terms)
            alone = alone.difference(*(term for term in terms if not term.isdisjoint(follower.own)))
        if alone:
            yield (
                f"The leader decides {_variables(problem, alone)}, which only follower '{follower.name}' uses. "
                "What that follower chooses must be declared inside it."
            )


def _followers_variables_for_the_leader(problem: Structure) -> Iterator[str]:
    fix = "What the leader decides must be declared outside the followers."
    leader = problem.leader
    if not leader.variables and len(problem.followers) == 1:
        yield f"The leader has no free variable, so it only chooses among optimal responses. {fix}"
    for follower in problem.followers:
        unused = (follower.own & leader.objective.variables) - follower.objective.variables
        if unused := _in_no_row(unused, follower):
            yield f"Follower '{follower.name}' decides {_variables(problem, unused)}, but has no use for it. {fix}"
        if not follower.is_convex and (payments := _in_no_row(_factors_of_payments(follower, leader), follower)):
            yield f"Follower '{follower.name}' sets {_variables(problem, payments)} in what it pays the leader. {fix}"


def _in_no_row(variables: frozenset[int], follower: Level) -> frozenset[int]:
    return variables.difference(*(row.body.variables for row in follower.rows)) if variables else variables


def _factors_of_payments(follower: Level, leader: Level) -> frozenset[int]:
    """The variables that are only in products of two of the follower's, which cost it what the leader gains."""
    payments: set[int] = set()
    others: set[int] = set()
    for monomial, cost in follower.own_objective.terms.items():
        factors = monomial_variables(monomial)
        is_product = len(monomial) == len(factors) == 2 and factors <= follower.own
        is_payment = is_product and cost > 0 > leader.objective.terms.get(monomial, 0.0)
        (payments if is_payment else others).update(factors)
    return frozenset(payments - others)


def _levels_that_ignore_one_another(problem: Structure) -> Iterator[str]:
    leader = problem.leader
    if not decisions_of(problem):
        return
    if all(expr.variables <= leader.own for expr in (leader.objective, *(row.body for row in leader.rows))):
        yield (
            f"Neither '{leader.objective_name}' nor a constraint of the leader holds a follower's variable, so it does "
            "not matter which response comes."
        )
    if alone := [each.name for each in problem.followers if each.variables and not each.linking_variables]:
        yield f"No decision of the leader changes the optimal responses of {quoted(alone)}."


def _binding_limits_on_one_follower(problem: Structure, point: Point | None) -> Iterator[str]:
    if point is None:
        return
    for row in problem.leader.rows:
        owner = problem.owner[min(row.body.variables)] if row.body.variables else problem.leader
        if owner is problem.leader or not row.body.variables <= owner.own:
            continue
        value = row.body.value(point)
        if min(value - row.lower, row.upper - value) <= numerics.REFUTATION_MARGIN * max(1.0, abs(value)):
            yield (
                f"The leader steers follower '{owner.name}' to keep '{row.name}', which binds. "
                "A limit that the follower itself heeds must be declared inside it."
            )


def _constraints_without_a_rule(problem: Structure) -> Iterator[str]:
    for constraint in problem.model.component_objects(pyo.Constraint, active=True):
        if len(constraint) or getattr(constraint, "rule", True) is not None or not constraint.is_indexed():
            continue
        indices = constraint.index_set()
        if indices.isfinite() and len(indices):
            yield f"'{constraint.name}' has indices but no rule=, so it has no rows."


def _variables(problem: Structure, variables: set[int] | frozenset[int]) -> str:
    return quoted([problem.name(j) for j in sorted(variables)])
