"""Shortens long lists of constraints, variables and names, so that an explanation does not grow with the model."""

from collections.abc import Callable, Hashable, Iterable, Sequence
from typing import TypeAlias, TypeVar

from ..notation import DOTS, Formula, listed
from .document import Line

_Item = TypeVar("_Item")
Noted: TypeAlias = tuple[Formula, str]
"""A formula, and the note that stands beside it."""

MOST_IN_FULL = 12
MOST_FAMILIES = 16
SMALL_FAMILY = 3
MOST_NAMED = 4


def grouped(items: Iterable[_Item], key: Callable[[_Item], Hashable]) -> list[list[_Item]]:
    """Returns the items with equal keys together, in the order of their first appearance."""
    groups: dict[Hashable, list[_Item]] = {}
    for item in items:
        groups.setdefault(key(item), []).append(item)
    return list(groups.values())


def summarised(
    items: Sequence[_Item], key: Callable[[_Item], Hashable], write: Callable[[_Item], Noted]
) -> list[Noted]:
    """Writes every item if they are few, or else the first of each family, with a count.

    Args:
        items: Such as constraints.
        key: Gives an item's family.
        write: Is called only for the items that are shown.
    """
    if len(items) <= MOST_IN_FULL:
        return [write(item) for item in items]
    families = grouped(items, key)
    shown: list[Noted] = []
    for members in families[:MOST_FAMILIES]:
        if len(members) == 1 or (len(members) <= SMALL_FAMILY and len(families) <= MOST_IN_FULL):
            shown += map(write, members)
        else:
            formula, note = write(members[0])
            count = f"first of {len(members):,}"
            shown.append((formula, f"{note}, {count}" if note else count))
    return shown + left_out(families)


def left_out(families: Sequence[Sequence[object]]) -> list[Noted]:
    """Returns a line that counts the members of the families past the limit, if there are any."""
    count = sum(map(len, families[MOST_FAMILIES:]))
    return [(DOTS, f"{count:,} more")] if count else []


def under(lead: str, formulas: Iterable[Noted]) -> list[Line]:
    """Returns the formulas as lines, with a lead such as "subject to" before the first."""
    return [Line("" if position else lead, *noted) for position, noted in enumerate(formulas)]


def first_to_last(items: Sequence[_Item], write: Callable[[_Item], Formula], most: int = SMALL_FAMILY) -> Formula:
    """Lists at `most` so many items in full, and more as `first, …, last`."""
    if len(items) <= most:
        return listed(map(write, items))
    return listed([write(items[0]), Formula("…", r"\dots"), write(items[-1])])


def some(names: Iterable[str]) -> str:
    """Lists a few distinct names in full, and more as `a, b and 7 more`."""
    distinct = list(dict.fromkeys(names))
    if len(distinct) <= MOST_NAMED:
        return ", ".join(distinct)
    return f"{', '.join(distinct[:2])} and {len(distinct) - 2:,} more"
