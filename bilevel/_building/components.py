"""Connected components: of variables that share a row or a term, and the independent parts of a follower."""

from collections import defaultdict
from collections.abc import Callable, Hashable, Iterable, Sequence
from dataclasses import replace
from itertools import chain
from typing import TypeVar

from ..algebra.expr import Expr, Monomial, monomial_variables
from ..model.structure import Level

Key = TypeVar("Key", bound=Hashable)
Item = TypeVar("Item")


def connected_components(nodes: Iterable[Key], links: Iterable[Iterable[Key]]) -> list[list[Key]]:
    """Returns the connected components of a hypergraph.

    Args:
        nodes: What is to be grouped. The components, and the members of each, keep this order.
        links: Each joins all the nodes that it holds. Members that are not among `nodes` join nothing.
    """
    component_of = {node: [node] for node in nodes}
    for link in links:
        joined = {id(component_of[node]): component_of[node] for node in link if node in component_of}
        if len(joined) < 2:
            continue
        *smaller, largest = sorted(joined.values(), key=len)
        for component in smaller:
            largest += component
            component_of.update(dict.fromkeys(component, largest))
        if len(largest) == len(component_of):
            break
    ordered: dict[int, list[Key]] = defaultdict(list)
    for node, component in component_of.items():
        ordered[id(component)].append(node)
    return list(ordered.values())


def group_by_shared_keys(items: Iterable[Item], keys: Callable[[Item], Iterable[Hashable]]) -> list[list[Item]]:
    """Groups the items that share a key, directly or through other items. The groups keep the items' order."""
    listed = list(items)
    holders: dict[Hashable, list[int]] = defaultdict(list)
    for position, item in enumerate(listed):
        for key in keys(item):
            holders[key].append(position)
    components = connected_components(range(len(listed)), holders.values())
    return [[listed[position] for position in component] for component in components]


def independent_variables(follower: Level) -> list[list[int]]:
    """Groups a follower's variables so that no row and no term of its objective holds two groups."""
    rows = (row.body.variables for row in follower.rows)
    terms = map(monomial_variables, follower.own_objective.nonlinear.terms)
    return connected_components(follower.variables, chain(rows, terms))


def independent_parts(follower: Level) -> list[Level]:
    """Splits a follower into its smallest independent problems. A response is optimal iff it is so in each."""
    groups = independent_variables(follower)
    return split_follower(follower, groups) if len(groups) > 1 else [follower]


def split_follower(follower: Level, groups: Sequence[Sequence[int]]) -> list[Level]:
    """Returns one follower for each group of variables, with the name and the class of the whole.

    Each group must be a union of `independent_variables`. The first also takes the terms and rows that hold none of
    the follower's variables.
    """
    group_of = {j: k for k, group in enumerate(groups) for j in group}

    def owner(variables: Iterable[int]) -> int:
        return next((group_of[j] for j in variables if j in group_of), 0)

    terms: dict[int, dict[Monomial, float]] = defaultdict(dict)
    for monomial, coefficient in follower.objective.terms.items():
        terms[owner(monomial_variables(monomial))][monomial] = coefficient
    positions: dict[int, list[int]] = defaultdict(list)
    for position, row in enumerate(follower.rows):
        positions[owner(row.body.variables)].append(position)
    parts = []
    for k, group in enumerate(groups):
        moved = {old: new for new, old in enumerate(positions[k])}
        duals = {multiplier: moved[old] for multiplier, old in follower.duals.items() if old in moved}
        rows = tuple(follower.rows[old] for old in moved)
        parts.append(replace(follower, variables=tuple(group), objective=Expr(terms[k]), rows=rows, duals=duals))
    return parts
