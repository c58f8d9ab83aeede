"""Solves any follower, one decision at a time, by the certificate's own solvers."""

from collections.abc import Iterable

import numpy as np

from .._building.ties import ties_matter
from ..certification.checker import SolutionChecker
from ..certification.curvature import has_one_response
from ..certification.responses import set_response
from ..clock import Clock
from ..model.structure import Level
from .batch import Batch


class GeneralSolver:
    """For integer and nonconvex followers, and for the decisions at which a faster solver gives up."""

    def __init__(self, checker: SolutionChecker, follower: Level) -> None:
        self._checker = checker
        self._follower = follower
        self._written = [*follower.variables, *follower.duals]
        problem = checker.problem
        self._may_have_ties = ties_matter(problem, follower) and not has_one_response(problem, follower)

    def solve(self, batch: Batch, clock: Clock, *, ties: bool) -> None:
        self.solve_columns(batch, np.flatnonzero(batch.has_response).tolist(), clock, ties=ties)

    def solve_columns(self, batch: Batch, columns: Iterable[int], clock: Clock, *, ties: bool) -> None:
        """`solve`, for some of the points."""
        for column in columns:
            point = batch.point(column)
            if set_response(self._checker, self._follower, point, clock, ties=ties and self._may_have_ties):
                batch.points[self._written, column] = [point[j] for j in self._written]
                batch.may_have_ties[column] |= self._may_have_ties
            else:
                batch.has_response[column] = False


class Fallback:
    """General solvers for some followers, each built when it is first needed."""

    def __init__(self, checker: SolutionChecker, followers: list[Level]) -> None:
        self._checker = checker
        self._followers = followers
        self._solvers: dict[int, GeneralSolver] = {}

    def solve(self, position: int, batch: Batch, column: int, clock: Clock, *, ties: bool) -> None:
        """Solves the follower at this position, for one point."""
        if position not in self._solvers:
            self._solvers[position] = GeneralSolver(self._checker, self._followers[position])
        if batch.has_response[column]:
            self._solvers[position].solve_columns(batch, [column], clock, ties=ties)

    def solve_all(self, batch: Batch, column: int, clock: Clock, *, ties: bool) -> None:
        """Solves all the followers, for one point."""
        for position in range(len(self._followers)):
            self.solve(position, batch, column, clock, ties=ties)
