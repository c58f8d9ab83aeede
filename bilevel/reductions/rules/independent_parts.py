"""A follower whose problem falls into independent parts becomes one follower for each."""

from collections import defaultdict
from dataclasses import replace

from ...algebra.expr import Expr, Monomial, monomial_variables
from ...model.structure import Level, Structure
from ..editing import Edit, hardness
from ..rule import Rule

# Each follower costs a call to a solver at every decision, so beyond this number parts are bundled.
_MOST_FOLLOWERS = 64
_REASON = (
    "If no constraint and no term joins y₁ and y₂, then (y₁, y₂) minimises f₁(y₁) + f₂(y₂) exactly when each "
    "minimises its own part. Each part then has its own class, dual and cuts."
)


def _rewrite(edit: Edit) -> None:
    problem, clock = edit.problem, edit.clock
    most = max(_MOST_FOLLOWERS // len(problem.followers), 1)
    for follower in problem.followers:
        if clock.expired or (follower.is_convex and most == 1):
            continue
        if len(bundles := _bundles(problem, follower, most)) < 2:
            continue
        # The hardest keeps the name, since it is the one that a refusal would speak of.
        first, *others = sorted(map(edit.rewritten, _parts(follower, bundles)), key=lambda part: -hardness(part))
        edit.put(follower, first, *(replace(part, name=f"{part.name}.part{k}") for k, part in enumerate(others, 2)))
        edit.show("{} has {} parts", follower.name, str(len(bundles)))


def independent_parts(follower: Level) -> list[Level]:
    """All of them, however many. Each keeps the follower's name and class."""
    return _parts(follower, groups) if len(groups := _groups(follower)) > 1 else [follower]


def _groups(follower: Level) -> list[list[int]]:
    own, group_of = follower.own, {j: [j] for j in follower.variables}
    products = (monomial_variables(monomial) for monomial in follower.stake.nonlinear.terms)
    for linked in (*(row.body.variables for row in follower.rows), *products):
        groups = {id(group_of[j]): group_of[j] for j in linked if j in own}
        if len(groups) > 1:
            *smaller, largest = sorted(groups.values(), key=len)
            for group in smaller:
                largest += group
                group_of.update(dict.fromkeys(group, largest))
            if len(largest) == len(own):
                break
    return [sorted(group) for group in {id(group): group for group in group_of.values()}.values()]


def _bundles(problem: Structure, follower: Level, most: int) -> list[list[int]]:
    """Integers are kept apart from the rest. A lone variable gains nothing else from a follower of its own."""
    groups, bundles = _groups(follower), list[list[int]]()
    for is_whole in (True, False):
        alike = [group for group in groups if any(problem.variables[j].integer for j in group) == is_whole]
        joined = [group for group in alike if len(group) > 1]
        dealt = [[j for group in joined[k::most] for j in group] for k in range(min(most, len(joined)))] or [[]]
        dealt[0] += [group[0] for group in alike if len(group) == 1]
        if bundles and not joined and follower.stake.degree(set(dealt[0])) <= 1:
            return [sorted(bundles[0] + dealt[0]), *bundles[1:]]
        bundles += [sorted(bundle) for bundle in dealt if bundle]
    return bundles


def _parts(follower: Level, bundles: list[list[int]]) -> list[Level]:
    """The first takes the terms and rows that hold none of the follower's variables."""
    place = {j: k for k, bundle in enumerate(bundles) for j in bundle}
    terms: dict[int, dict[Monomial, float]] = defaultdict(dict)
    for monomial, coefficient in follower.objective.terms.items():
        terms[next((place[j] for j in monomial_variables(monomial) if j in place), 0)][monomial] = coefficient
    positions = defaultdict(list)
    for position, row in enumerate(follower.rows):
        positions[next((place[j] for j in row.body.variables if j in place), 0)].append(position)
    parts = []
    for k, bundle in enumerate(bundles):
        moved = {position: new for new, position in enumerate(positions[k])}
        duals = {price: moved[position] for price, position in follower.duals.items() if position in moved}
        rows = tuple(follower.rows[position] for position in moved)
        parts.append(replace(follower, variables=tuple(bundle), objective=Expr(terms[k]), rows=rows, duals=duals))
    return parts


RULE = Rule(
    name="independent-parts",
    title="Independent parts",
    pattern=("min f₁(x, y₁) + f₂(x, y₂)", "min f₁(x, y₁), min f₂(x, y₂)"),
    reason=_REASON,
    rewrite=_rewrite,
)
