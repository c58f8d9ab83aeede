"""The duals of all constraints of convex followers, at a decision that is already made."""

from collections import defaultdict
from collections.abc import Collection
from dataclasses import replace

from .. import numerics
from ..algebra.expr import Point
from ..algebra.program import Variable
from ..clock import Clock
from ..model.structure import Level, Structure
from ..reductions.core.editing import Edit
from ..reductions.rules.epigraph import lift_followers
from ..reductions.versions import ProblemVersions
from ..solvers.interface import Outcome
from .checker import SolutionChecker
from .shadow_prices import any_shadow_prices


def follower_duals(
    problem: Structure, followers: Collection[Level], point: Point, clock: Clock
) -> dict[Level, dict[str, float]]:
    """Returns, for each of the followers, the duals of its rows by name, with the sign of `Follower.dual`.

    They solve the follower's KKT conditions, and agree with the shadow prices that the point already holds. A follower
    is left out if it has no multipliers, as where Slater's condition fails, or if the time runs out.

    Args:
        problem: The problem as written.
        followers: Some of its convex followers.
        point: The decision, with the responses if they are known.
        clock: The deadline.
    """
    priced = _with_all_rows_priced(problem, followers, point)
    smooth = ProblemVersions(priced).scaled
    edit = Edit(smooth.problem, clock)
    lift_followers(edit)
    smooth = smooth.then(edit.step())
    checker = SolutionChecker(problem)
    crushed = smooth.crush(point)

    duals = {}
    for follower, with_prices, level in zip(problem.followers, priced.followers, smooth.problem.followers, strict=True):
        if follower not in followers or clock.expired:
            continue
        prices = None
        if follower.own <= point.keys():
            prices = any_shadow_prices(smooth.problem, level, crushed, clock)
        if prices is None:
            # A response with a tiny regret may still miss stationarity. All optimal responses have the same duals.
            best = checker.best_response(follower, point, clock)
            if best.outcome is Outcome.OPTIMAL and best.values is not None:
                prices = any_shadow_prices(smooth.problem, level, smooth.crush(point | best.values), clock)
        if prices is not None:
            duals[follower] = _by_row_name(with_prices, smooth.postsolve(prices) | _held_prices(follower, point))
    return duals


def _with_all_rows_priced(problem: Structure, followers: Collection[Level], point: Point) -> Structure:
    """Gives each row of the followers a shadow price. Those that the point holds are fixed there."""
    variables = list(problem.variables)
    levels = []
    for follower in problem.followers:
        duals = dict(follower.duals)
        for j, value in _held_prices(follower, point).items():
            slack = numerics.TIGHT_TOLERANCE * abs(value)
            variables[j] = variables[j]._replace(lower=value - slack, upper=value + slack)
        if follower in followers:
            priced = set(duals.values())
            for position, row in enumerate(follower.rows):
                if position not in priced and not row.body.variables.isdisjoint(follower.own):
                    duals[len(variables)] = position
                    variables.append(Variable(f"{row.name}.dual"))
        levels.append(replace(follower, duals=duals))
    return replace(problem, variables=tuple(variables), followers=tuple(levels))


def _held_prices(follower: Level, point: Point) -> Point:
    return {j: point[j] for j in follower.duals if j in point}


def _by_row_name(follower: Level, prices: Point) -> dict[str, float]:
    """A constraint with a variable on each side is two rows, of which at most one binds."""
    duals: dict[str, float] = defaultdict(float)
    for j, position in follower.duals.items():
        duals[follower.rows[position].name] += prices[j]
    return dict(duals)
