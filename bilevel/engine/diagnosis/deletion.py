"""The deletion filter (Chinneck and Dravnieks 1991), which shrinks an infeasible set to an irreducible one."""

from collections.abc import Callable, Sequence
from typing import TypeVar

from ...clock import Clock

Member = TypeVar("Member")


def irreducible_subset(
    members: Sequence[Member], is_infeasible: Callable[[list[Member]], bool | None], clock: Clock
) -> tuple[list[Member], bool]:
    """Returns an infeasible subset, and whether it was shown that none of its members can be left out.

    It tries to drop runs of members, and halves their length in each pass, so k members among n take O(k log n) tests.

    Args:
        members: A set that is known to be infeasible. Earlier members are dropped first.
        is_infeasible: Tests a subset, and returns None if it cannot tell. A superset of an infeasible set must be one.
        clock: When it expires, the subset so far is returned.
    """
    kept = list(members)
    length = len(kept)
    while True:
        length = (min(length, len(kept)) + 1) // 2
        position = 0
        is_decided = True
        while position < len(kept):
            if clock.expired:
                return kept, False
            fewer = kept[:position] + kept[position + length :]
            verdict = is_infeasible(fewer)
            if verdict:
                kept = fewer
            else:
                position += length
                is_decided = is_decided and verdict is not None
        if length <= 1:
            return kept, is_decided
