"""One follower's part in the search."""

from dataclasses import dataclass

import numpy as np

from bilevel.solvers.tree import Vector

from .arrays import dense
from .follower import LinearFollower
from .free_sets import FreeSets
from .interdiction import Interdiction
from .lattice import NOISE
from .oracle import Answer, Oracle

_MOST_SHORTENED_ENTRIES = 200_000


@dataclass(eq=False)
class Part:
    """Points here are arrays over the tree's columns, with whole values for the integers."""

    follower: LinearFollower
    oracle: Oracle
    game: Interdiction | None
    free_sets: FreeSets | None = None
    is_projected: bool = False
    """Only its cost is in the tree, not its variables."""

    def answer(self, point: Vector, *, is_candidate: bool = False, hastily: bool = False) -> Answer | None:
        """The follower's answer, which joins the pools. So does the step to it from a candidate's own."""
        follower, solves = self.follower, self.oracle.solves
        x, y = point[follower.linking], point[follower.own]
        is_start = is_candidate and not self.is_projected and follower.fits(y, follower.limits(x))
        answer = self.oracle.answer(x, y if is_start else None, hastily=hastily)
        if answer is not None and self.game is not None:
            self.game.learn(answer.y)
        if answer is not None and self.free_sets is not None:
            if self.oracle.solves > solves:
                self.free_sets.learn_answer(answer.y)
            if is_start and answer.cost < follower.d @ y:
                self.free_sets.learn_step(self._shortened(answer.y - y, follower.limits(x) - follower.B @ y))
        return answer

    def is_refuted(self, point: Vector) -> bool:
        """Whether a known answer or step improves on the point's."""
        return self.free_sets is not None and bool(self.free_sets.around(point))

    def is_optimal(self, point: Vector) -> bool:
        follower = self.follower
        if not (
            self.is_projected
            or follower.fits(point[follower.own], follower.limits(point[follower.linking]), slack=1e-6)
        ):
            return False
        for hastily in (True, False):
            answer = self.answer(point, is_candidate=True, hastily=hastily)
            if answer is None or self._regret(point, answer) > follower.allowance(answer.y):
                return False
            if answer.is_optimal:
                break
        return True

    def _regret(self, point: Vector, answer: Answer) -> float:
        follower = self.follower
        return float(
            point[follower.cost] - answer.cost if self.is_projected else follower.d @ (point[follower.own] - answer.y)
        )

    def _shortened(self, step: Vector, room: Vector) -> Vector:
        """Without the moves that it can spare and still improve. A shorter step is open to more points."""
        follower, moved = self.follower, np.flatnonzero(step)
        if not follower.is_pure or len(moved) * len(room) > _MOST_SHORTENED_ENTRIES:
            return step
        loads, changes = dense(follower.B[:, moved]) * step[moved], follower.d[moved] * step[moved]
        room, change, kept = room - loads.sum(axis=1), changes.sum(), np.ones(len(moved), dtype=bool)
        least_gain = follower.allowance(step) * (1 if follower.has_whole_costs else 20)
        while len(
            spare := np.flatnonzero(
                kept & (change - changes < -least_gain) & (loads >= -room[:, None] - NOISE).all(axis=0)
            )
        ):
            k = spare[changes[spare].argmax()]
            room, change, kept[k] = room + loads[:, k], change - changes[k], False
        step[moved[~kept]] = 0.0
        return step
