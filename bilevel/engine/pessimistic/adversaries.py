"""Adversaries: added followers that pick, among others' optimal responses, the worst for the leader (Zeng 2020)."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import replace
from typing import NamedTuple

from ..._building.components import group_by_shared_keys
from ...algebra.expr import Expr, Monomial, Point, monomial_variables
from ...algebra.program import Row
from ...certification.curvature import has_one_response
from ...certification.tolerances import magnitude
from ...model.structure import Kind, Level, Structure
from .optimality_constraints import OptimalityConstraint, TieClass, lexicographic_objective, optimality_constraint


class Perturbation(NamedTuple):
    """Lets adversaries give up a little of the followers' objectives. That restricts the problem: it bounds nothing."""

    share: float
    near: Point
    """Where the sizes of the objectives are compared."""


class Adversaries:
    """Builds the followers of a relaxation: the given ones, and the adversaries that are added.

    Args:
        given: The pessimistic problem.
        ties: Those that adversaries may use.
        perturbation: If given, it stands in for the optimality constraints.
        unguarded: The upper-level functions that get no adversary.
    """

    def __init__(
        self, given: Structure, ties: TieClass, perturbation: Perturbation | None, unguarded: Iterable[Expr]
    ) -> None:
        self._given = given
        self._ties = ties
        self._perturbation = perturbation
        self.variables = list(given.variables)
        self.originals: dict[int, int] = {}
        """For each copy, the variable that it stands for."""
        self.relaxed: list[Level] = []
        """Followers whose optimality is dropped, so that the leader picks their variables."""
        self._tied = {follower for follower in given.followers if not has_one_response(given, follower)}
        self._replaceable = self._tied - {given.owner[j] for expr in unguarded for j in expr.variables}
        """Those whose own response no upper-level function needs."""
        self._replacements: dict[Level, Level] = {}
        self._adversaries: list[Level] = []
        self._uses_every_tie = True

    @property
    def followers(self) -> tuple[Level, ...]:
        kept = (follower for follower in self._given.followers if follower not in self.relaxed)
        return (*(self._replacements.get(follower) or replace(follower) for follower in kept), *self._adversaries)

    @property
    def is_exact(self) -> bool:
        return self._uses_every_tie and not self.relaxed

    @property
    def signature(self) -> tuple[int, ...]:
        """Counts of what has been changed; empty if nothing has."""
        terms = sum(len(row.body.terms) for level in self._adversaries for row in level.rows)
        counts = (len(self._replacements), len(self.originals), len(self.relaxed), terms)
        return counts if any(counts) else ()

    def add(self, target: Expr, name: str) -> dict[int, Expr]:
        """Adds adversaries that maximise the target. Returns what then stands for each follower's variable in it."""
        tied = {monomial: self._tied_in(monomial) for monomial in target.terms}
        substitution: dict[int, Expr] = {}
        for group in group_by_shared_keys((m for m in target.terms if tied[m]), tied.__getitem__):
            harm = Expr({monomial: target.terms[monomial] for monomial in group})
            followers = sorted(set().union(*map(tied.__getitem__, group)), key=lambda follower: follower.variables)
            substitution |= self._add_for(followers, harm, name)
        return substitution

    def _tied_in(self, monomial: Monomial) -> set[Level]:
        return self._tied & {self._given.owner[j] for j in monomial_variables(monomial)}

    def _add_for(self, followers: list[Level], harm: Expr, name: str) -> dict[int, Expr]:
        first, *others = followers
        objective = None if others else lexicographic_objective(self._given, first, harm)
        if objective is None and self._perturbation is not None:
            objective = self._perturbed_objective(followers, harm, self._perturbation)
        if objective is None:
            return self._add_constrained(followers, harm, name)
        if others or first not in self._replaceable:
            return self._add_copy(followers, [j for each in followers for j in each.variables], objective, name)
        self._replaceable.remove(first)
        self._replacements[first] = replace(first, objective=objective, sign=1, convexity_assumed=False)
        return {j: Expr.variable(j) for j in first.variables}

    def _perturbed_objective(self, followers: list[Level], harm: Expr, perturbation: Perturbation) -> Expr:
        def normalised(expr: Expr) -> Expr:
            return expr / (magnitude(self._given, expr, perturbation.near) or 1.0)

        return Expr.sum(normalised(follower.own_objective) for follower in followers) / perturbation.share - normalised(
            harm
        )

    def _add_constrained(self, followers: list[Level], harm: Expr, name: str) -> dict[int, Expr]:
        """Adds an adversary that maximises the harm, subject to the followers' optimality constraints."""
        constraints = [optimality_constraint(self._given, follower, self._ties) for follower in followers]
        self._uses_every_tie &= all(constraint.is_exact for constraint in constraints)
        copied = [j for constraint in constraints for j in constraint.copied]
        if harm.variables.isdisjoint(copied):
            return {}
        copies = self._add_copy(followers, copied, -harm, name)
        adversary = self._adversaries[-1]
        for follower, constraint in zip(followers, constraints, strict=True):
            row_name = f"{follower.objective_name} (tie)"
            adversary.rows += tuple(Row(each.replace(copies) - each, 0.0, 0.0, row_name) for each in constraint.equal)
            if constraint.cost.terms:
                adversary.rows += (Row(constraint.cost.replace(copies) - constraint.cost, upper=0.0, name=row_name),)
            if harm.degree(copied) <= 1 and self._may_relax(follower, constraint):
                self._replaceable.remove(follower)
                self.relaxed.append(follower)
        return copies

    def _may_relax(self, follower: Level, constraint: OptimalityConstraint) -> bool:
        """A lower cost leaves the adversary less room, so the leader can be left to find the follower's optimum."""
        only_bounds_the_cost = constraint.is_exact and not constraint.equal and constraint.copied == follower.variables
        is_first_round = self._ties is TieClass.STRUCTURAL
        return (
            only_bounds_the_cost and is_first_round and follower.kind is Kind.LINEAR and follower in self._replaceable
        )

    def _add_copy(self, followers: list[Level], copied: list[int], objective: Expr, name: str) -> dict[int, Expr]:
        """Adds a follower that minimises the objective over copies of the variables, within the followers' rows."""
        numbers = {j: len(self.variables) + k for k, j in enumerate(copied)}
        self.variables += [self.variables[j]._replace(name=f"{self._given.name(j)} (worst for {name})") for j in copied]
        self.originals.update((copy, j) for j, copy in numbers.items())
        copies = {j: Expr.variable(copy) for j, copy in numbers.items()}
        rows = (row for follower in followers for row in follower.rows if not row.body.variables.isdisjoint(copies))
        adversary = Level(
            name=f"{', '.join(follower.name for follower in followers)} (worst for {name})",
            variables=tuple(numbers.values()),
            objective=objective.replace(copies),
            sign=1,
            objective_name=name,
            rows=tuple(row._replace(body=row.body.replace(copies)) for row in rows),
        )
        self._adversaries.append(adversary)
        return copies
