"""Sorts things into groups that share nothing."""

from collections.abc import Callable, Hashable, Iterable
from typing import TypeVar

from networkx.utils import UnionFind

Item = TypeVar("Item")


def connected(items: Iterable[Item], keys: Callable[[Item], Iterable[Hashable]]) -> list[list[Item]]:
    """Items that share a key, directly or through others, are in one group. Each item needs a key."""
    keyed = [(item, list(keys(item))) for item in items]
    joined = UnionFind()
    for _, own in keyed:
        if len(own) > 1:
            joined.union(*own)
    groups: dict[Hashable, list[Item]] = {}
    for item, own in keyed:
        groups.setdefault(joined[own[0]], []).append(item)
    return list(groups.values())
