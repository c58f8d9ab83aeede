"""One follower's part in the search."""

from dataclasses import dataclass

import numpy as np

from bilevel._building import cached_property
from bilevel.toolkit.tree import Vector

from .follower import LinearFollower
from .free_sets import FreeSets
from .interdiction import Interdiction
from .oracle import Answer, Oracle
from .steps import Chains, pieces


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
        if answer is not None and (is_start or self.oracle.solves > solves):
            self.learn(answer.y, point if is_start else None)
        return answer

    def learn(self, answer: Vector, point: Vector | None) -> None:
        """Pools an answer and, given a point whose own is feasible, the steps from that to it."""
        if self.free_sets is not None:
            follower = self.follower
            self.free_sets.learn_answer(answer)
            if point is not None and follower.d @ (step := answer - point[follower.own]) < 0:
                for piece in pieces(follower, step, self._room(point)):
                    self.free_sets.learn_step(piece)

    def learn_chains(self, point: Vector) -> None:
        """Pools short steps that improve on the point's answer, with no solve."""
        if self.free_sets is not None and self.follower.is_pure:
            for step in self._chains.open_to(point[self.follower.own], self._room(point)):
                self.free_sets.learn_step(step)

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

    def _room(self, point: Vector) -> Vector:
        follower = self.follower
        return np.asarray(follower.limits(point[follower.linking]) - follower.B @ point[follower.own])

    @cached_property
    def _chains(self) -> Chains:
        return Chains(self.follower)
