"""Relaxes a follower's complementarity constraints u v = 0, such as "do not charge and discharge at once".

The relaxation is exact if, at every decision, some best response of the relaxed follower has u v = 0. One test
proves that. Add a perturbation t * (sum of all such variables) to the objective, with 0 <= t <= T, and look for a KKT
point with u, v > 0, over all decisions:

    - There is none: every best response is complementary, and the constraints are dropped.
    - There is none with t > 0: as t falls to 0, some best response is complementary. The constraints and their
      binaries become the leader's, which picks such a response among the ties.

Conditions:
    - All of the follower's integers only state complementarity (`complementary_pairs.py`), and neither its objective
      nor another follower holds them.
    - The relaxed follower is convex and smooth, with linear rows, so its best responses are KKT points.
    - If u or v is unbounded, lowering both changes no row and costs nothing. Otherwise the relaxed follower might be
      unbounded, and have no KKT point, at a decision where the true one has an optimum.
    - No shadow price of the follower is in use. The leader picks among ties only in an optimistic problem.

Postsolve sets the dropped binaries to fit u and v.
"""

from __future__ import annotations

import math
from collections.abc import Collection, Mapping, Sequence
from dataclasses import replace
from enum import Enum, auto
from functools import partial

import numpy as np

from ... import numerics
from ...algebra.calculus import gradient, is_smooth
from ...algebra.expr import Expr, Point, net_sum
from ...algebra.intervals import Interval
from ...algebra.program import Program, Row, Variable
from ...algebra.tightening import tighten
from ...clock import Clock
from ...model.classification import declared_box
from ...model.conditions import impose, optimality_conditions
from ...model.structure import Level, Structure
from ...solvers.dispatch import optimize
from ...solvers.interface import Outcome, Request
from ...solvers.lp import IncrementalLP
from ..core.complementary_pairs import ComplementarityGroup, complementarity_groups
from ..core.editing import Edit
from ..core.facts import Signs, box_within, rows_by_variable, seen_by_followers, without_padding
from ..core.rule import Rule

_MOST_SECONDS = 20.0
_MOST_NODES = 3000
_LARGEST_PERTURBATION = 0.01


class _Holds(Enum):
    """For which best responses of the relaxed follower a pair is shown to be complementary, at every decision."""

    FOR_ALL = auto()
    FOR_SOME = auto()
    UNPROVEN = auto()


def _rewrite(edit: Edit) -> None:
    problem = edit.problem
    followers = [follower for follower in problem.followers if not follower.is_convex and not follower.duals]
    if not followers:
        return
    clock = edit.clock.portion(at_most=_MOST_SECONDS)
    given = seen_by_followers(problem)
    leaders_rows = rows_by_variable(problem.leader.rows)
    dropped: list[ComplementarityGroup] = []
    moved: list[ComplementarityGroup] = []
    for follower in followers:
        if clock.expired or not (groups := complementarity_groups(problem, follower)):
            continue
        relaxed = _relaxed(edit, follower, groups, given)
        ranges = _common_ranges(groups)
        if relaxed is None or ranges is None or not _is_bounded_alike(problem, relaxed, groups, ranges):
            continue
        switched = _switched_variables(problem, relaxed, ranges)
        test = _KktTest(problem, relaxed, switched, leaders_rows, clock)
        if (goes_to_leader := _plan(problem, follower, groups, test)) is None:
            continue
        edit.put(follower, relaxed)
        for j, variable in switched.items():
            edit.variables[j] = variable
        for group, is_moved in zip(groups, goes_to_leader, strict=True):
            if is_moved:
                moved.append(group)
            else:
                dropped.append(group)
    _move_or_drop(edit, moved, dropped)


def _move_or_drop(edit: Edit, moved: list[ComplementarityGroup], dropped: list[ComplementarityGroup]) -> None:
    for groups, fate in ((moved, "becomes the leader's"), (dropped, "goes")):
        for group in groups:
            names = map(edit.problem.name, group.pairs[0] if group.pairs else group.binaries[:1])
            edit.show("the switch for {} {}", " and ".join(names), fate)
    edit.retire(j for group in dropped for j in group.binaries)
    edit.repair = partial(_with_binaries, dropped)
    if moved:
        edit.give_the_leader([j for g in moved for j in g.binaries], [row for g in moved for row in g.rows])


def _with_binaries(groups: list[ComplementarityGroup], point: Point) -> Point:
    for group in groups:
        if point.keys() >= group.ranges.keys():
            point |= group.binaries_at(point)
    return point


def _relaxed(edit: Edit, follower: Level, groups: list[ComplementarityGroup], given: Collection[int]) -> Level | None:
    """The follower without the groups' rows and binaries. None unless its best responses are then KKT points."""
    binaries = {j for group in groups for j in group.binaries}
    if not (binaries.isdisjoint(given) and binaries.isdisjoint(follower.own_objective.variables)):
        return None
    in_groups = {id(row) for group in groups for row in group.rows}
    rows = [None if id(row) in in_groups else row for row in follower.rows]
    if any(row is not None and row.body.degree(follower.own) > 1 for row in rows):
        return None
    relaxed = edit.rewritten(follower, rows=rows, removed=binaries)
    return relaxed if relaxed.is_convex and is_smooth(relaxed.own_objective, relaxed.own) else None


def _common_ranges(groups: list[ComplementarityGroup]) -> dict[int, Interval] | None:
    """The range that all groups leave each switched variable. None if two disagree on its lower end."""
    ranges: dict[int, Interval] = {}
    for group in groups:
        for j, (low, high) in group.ranges.items():
            known_low, known_high = ranges.get(j, (low, high))
            if known_low != low:
                return None
            ranges[j] = (low, min(high, known_high))
    return ranges


def _switched_variables(problem: Structure, relaxed: Level, ranges: Mapping[int, Interval]) -> dict[int, Variable]:
    """The variables with these ranges, less the upper bounds that rows imply, whose multipliers would be degenerate."""
    box = declared_box(relaxed, problem.variables) | {j: (low, math.inf) for j, (low, _) in ranges.items()}
    tighten(box, relaxed.rows, passes=1)
    switched = {}
    for j, (low, high) in ranges.items():
        is_implied = without_padding(box[j][1]) <= high
        switched[j] = problem.variables[j]._replace(lower=low, upper=math.inf if is_implied else high)
    return switched


def _is_bounded_alike(
    problem: Structure, relaxed: Level, groups: list[ComplementarityGroup], ranges: Mapping[int, Interval]
) -> bool:
    """True if the relaxed follower is unbounded only at decisions where the true one has no optimum either."""
    if all(math.isfinite(high) for _, high in ranges.values()):
        return True
    box = box_within(problem, relaxed, relaxed.rows)
    unbounded = {j for j, (_, high) in ranges.items() if math.isinf(high) and math.isinf(box[j][1])}
    rows = rows_by_variable(relaxed.rows)
    slopes = gradient(relaxed.own_objective, relaxed.own)
    signs = Signs(declared_box(relaxed, problem.variables), ())
    pairs = (pair for group in groups for pair in group.pairs if not unbounded.isdisjoint(pair))
    return all(_cancel_out(u, v, [*rows.get(u, ()), *rows.get(v, ())], slopes, signs) for u, v in pairs)


def _cancel_out(u: int, v: int, rows: list[Row], slopes: Mapping[int, Expr], signs: Signs) -> bool:
    """True if lowering u by 1 and v by some rate > 0 changes none of the rows, and does not raise the objective."""
    if not rows or any(not row.body.nonlinear.variables.isdisjoint((u, v)) for row in rows):
        return False
    entries = [(row.body.terms.get((u,), 0.0), row.body.terms.get((v,), 0.0)) for row in rows]
    if any(a * b >= 0 for a, b in entries):
        return False
    rate, *other_rates = (-a / b for a, b in entries)
    if not all(math.isclose(other, rate, rel_tol=numerics.ROUNDOFF) for other in other_rates):
        return False
    return signs.is_nonnegative(net_sum([slopes.get(u, Expr()), slopes.get(v, Expr()) * rate]))


def _plan(problem: Structure, follower: Level, groups: list[ComplementarityGroup], test: _KktTest) -> list[bool] | None:
    """For each group, whether it must become the leader's. None if the relaxation is not shown to be exact."""
    terms, coupling = problem.leader_terms[follower]
    seen_by_leader = terms.variables.union(*(row.body.variables for row in coupling))
    plan = []
    for group in groups:
        goes_to_leader = not seen_by_leader.isdisjoint(group.binaries)
        for pair in group.pairs:
            holds = test.run(pair)
            if holds is _Holds.UNPROVEN:
                return None
            goes_to_leader |= holds is _Holds.FOR_SOME
        if goes_to_leader and problem.pessimistic:
            return None
        plan.append(goes_to_leader)
    return plan


class _KktTest:
    """The perturbed follower's KKT conditions, with its parameters as variables. Nonlinear rows are left out."""

    def __init__(
        self,
        problem: Structure,
        relaxed: Level,
        switched: Mapping[int, Variable],
        leaders_rows: Mapping[int, list[Row]],
        clock: Clock,
    ) -> None:
        self._clock = clock
        self._is_perturbed = not problem.pessimistic
        variables = tuple(switched.get(j, variable) for j, variable in enumerate(problem.variables))
        program = Program(next_index=len(variables))
        program.variables = {j: variables[j]._replace(integer=False) for j in (*relaxed.parameters, *relaxed.variables)}
        decision = problem.leader.own.intersection(relaxed.parameters)
        on_decision = (
            row for j in sorted(decision) for row in leaders_rows.get(j, ()) if row.body.variables <= decision
        )
        program.rows = [*{id(row): row for row in on_decision}.values(), *relaxed.rows]

        conditions = optimality_conditions(replace(problem, variables=variables), relaxed, program)
        largest = _LARGEST_PERTURBATION if self._is_perturbed else 0.0
        self._perturbation = Expr.variable(program.add_variable("perturbation", 0.0, largest))
        slopes = conditions.objective_gradient
        slopes = slopes | {j: slopes.get(j, Expr()) + self._perturbation for j in switched}
        self._slackness = impose(replace(conditions, objective_gradient=slopes), program)
        program.rows = [row for row in program.rows if row.body.variables and row.body.is_affine]
        program.objective = -self._perturbation
        self._program = program
        self._lp = IncrementalLP(
            program, clock, tolerance=numerics.DUAL_TOLERANCE, dual_tolerance=numerics.TIGHT_TOLERANCE
        )
        lower_bounds = (side for side in conditions.sides if side.row is None and not side.is_upper)
        self._lower_bound = {min(side.slack.variables): side for side in lower_bounds}

    def run(self, pair: Sequence[int]) -> _Holds:
        """Looks for a KKT point with both variables above their lower bounds, whose multipliers are then zero."""
        self._clock.checkpoint()
        if self._clock.expired:
            return _Holds.UNPROVEN
        if any(self._lower_bound[j].equality for j in pair):
            return _Holds.FOR_ALL
        holds = self._without_slackness(pair)
        return self._with_slackness(pair) if holds is _Holds.UNPROVEN else holds

    def _without_slackness(self, pair: Sequence[int]) -> _Holds:
        """Maximises the perturbation over the LP relaxation, from the last pair's basis."""
        multipliers = self._lp.positions(self._lower_bound[j].multiplier for j in pair)
        zeros = np.zeros(len(pair))
        self._lp.set_bounds(zeros, zeros, multipliers)
        outcome = self._lp.solve()
        # With no perturbation to bound, only infeasibility proves anything.
        maximum = -self._lp.objective if self._is_perturbed else math.inf
        self._lp.set_bounds(zeros, zeros + math.inf, multipliers)
        return self._verdict(outcome, maximum)

    def _with_slackness(self, pair: Sequence[int]) -> _Holds:
        """Maximises the least of u, v and the perturbation, branching on complementary slackness."""
        program = self._program.copy()
        program.sos1 = list(self._slackness)
        least = Expr.variable(program.add_variable("least", 0.0, _LARGEST_PERTURBATION))
        for j in pair:
            program.add_row(self._lower_bound[j].slack - least, 0.0)
            program.restrict(self._lower_bound[j].multiplier, 0.0, 0.0)
        if self._is_perturbed:
            program.add_row(self._perturbation - least, 0.0)
        program.objective = -least
        request = Request(self._clock, tolerance=numerics.TIGHT_TOLERANCE, node_limit=_MOST_NODES)
        found = optimize(program, request, "scip")
        return self._verdict(found.outcome, -found.bound)

    def _verdict(self, outcome: Outcome, maximum: float) -> _Holds:
        if outcome is Outcome.INFEASIBLE:
            return _Holds.FOR_ALL
        if outcome is Outcome.OPTIMAL and maximum <= 10 * numerics.TIGHT_TOLERANCE:
            return _Holds.FOR_SOME if self._is_perturbed else _Holds.FOR_ALL
        return _Holds.UNPROVEN


RULE = Rule(
    name="complementarity",
    title="Redundant complementarity",
    pattern=("u ≤ M·z, v ≤ M·(1 − z), z ∈ {0, 1}", "u ≤ M, v ≤ M"),
    reason=(
        "Some constraints only say u·v = 0. They go if, without them and whatever the leader decides, a response "
        "with u, v > 0 fails the KKT conditions. If such a response can at best tie, they become the leader's: they "
        "change no optimal value, and only choose among best responses."
    ),
    rewrite=_rewrite,
)
