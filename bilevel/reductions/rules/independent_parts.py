"""Splits a separable follower into one follower for each independent part.

    (y1, y2) minimises f1(y1) + f2(y2) over Y1 x Y2 exactly when each minimises its own part.

Condition: no row and no term of the objective holds variables of two parts. Each part keeps its shadow prices.

Postsolve is the identity.
"""

from dataclasses import replace

from ..._building.components import independent_variables, split_follower
from ...model.structure import Level, Structure
from ..core.editing import Edit
from ..core.facts import hardness
from ..core.rule import Rule

# Each follower costs a call to a solver at every decision, so beyond this number parts are bundled.
_MOST_FOLLOWERS = 64


def _rewrite(edit: Edit) -> None:
    problem = edit.problem
    most = max(_MOST_FOLLOWERS // len(problem.followers), 1)
    for follower in problem.followers:
        if edit.clock.expired or (follower.is_convex and most == 1):
            continue
        bundles = _bundles(problem, follower, most)
        if len(bundles) < 2:
            continue
        parts = [edit.rewritten(part) for part in split_follower(follower, bundles)]
        # The hardest keeps the name, since it is the one that a refusal would speak of.
        first, *others = sorted(parts, key=hardness, reverse=True)
        edit.put(follower, first, *(replace(part, name=f"{part.name}.part{k}") for k, part in enumerate(others, 2)))
        edit.show("{} has {} parts", follower.name, str(len(bundles)))


def _bundles(problem: Structure, follower: Level, most: int) -> list[list[int]]:
    """The variables of each new follower: at most `most` followers with integers, and as many without."""
    integer, continuous = [], []
    for group in independent_variables(follower):
        if any(problem.variables[j].integer for j in group):
            integer.append(group)
        else:
            continuous.append(group)
    bundles = _distributed(integer, most)
    # Lone linear variables are not worth a follower of their own.
    lone = {group[0] for group in continuous if len(group) == 1}
    if bundles and len(lone) == len(continuous) and follower.own_objective.degree(lone) <= 1:
        return [sorted([*bundles[0], *lone]), *bundles[1:]]
    return bundles + _distributed(continuous, most)


def _distributed(groups: list[list[int]], most: int) -> list[list[int]]:
    """Deals the groups out to at most `most` bundles. Groups of one variable all join the first."""
    bundles: list[list[int]] = [[] for _ in range(most)]
    for k, group in enumerate(group for group in groups if len(group) > 1):
        bundles[k % most] += group
    bundles[0] += [group[0] for group in groups if len(group) == 1]
    return [sorted(bundle) for bundle in bundles if bundle]


RULE = Rule(
    name="independent-parts",
    title="Independent parts",
    pattern=("min f₁(x, y₁) + f₂(x, y₂)", "min f₁(x, y₁), min f₂(x, y₂)"),
    reason=(
        "If no constraint and no term joins y₁ and y₂, then (y₁, y₂) minimises f₁(y₁) + f₂(y₂) exactly when each "
        "minimises its own part. Each part then has its own class, dual and cuts."
    ),
    rewrite=_rewrite,
)
