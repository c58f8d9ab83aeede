"""A batch of points on its way through the followers' solvers."""

from dataclasses import dataclass
from typing import Protocol, Self, TypeAlias

import numpy as np
from numpy.typing import NDArray

from ..algebra.expr import Point
from ..algebra.vectorised import Array
from ..clock import Clock

Mask: TypeAlias = NDArray[np.bool_]


@dataclass
class Batch:
    """Points, to which each solver adds its followers' responses.

    Attributes:
        points: A row for each variable of the problem, and a column for each point.
        has_response: For each point, false once some follower has no proven optimal response.
        may_have_ties: For each point, false if every response that matters to the leader is shown to be unique.
    """

    points: Array
    has_response: Mask
    may_have_ties: Mask

    @classmethod
    def of(cls, points: Array) -> Self:
        count = points.shape[1]
        return cls(points, np.ones(count, dtype=bool), np.zeros(count, dtype=bool))

    def point(self, column: int) -> Point:
        return dict(enumerate(self.points[:, column].tolist()))


class FollowerSolver(Protocol):
    """Solves some followers, none of which reacts to another of them."""

    def solve(self, batch: Batch, clock: Clock, *, ties: bool) -> None:
        """Writes their responses into the batch. With `ties`, each is the optimal one that suits the leader."""
