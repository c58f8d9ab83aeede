"""A follower within the search: its oracle, the pools that its cuts come from, and the test of its optimality."""

from dataclasses import dataclass

import numpy as np

from bilevel import numerics
from bilevel._building import cached_property
from bilevel.toolkit import Clock
from bilevel.toolkit.tolerances import ROUNDING
from bilevel.toolkit.tree import Cut, Vector

from .bilevel_free_sets import BilevelFreeSets
from .follower import LinearFollower
from .improving_directions import EjectionChains, minimal_directions
from .interdiction_cuts import InterdictionCuts
from .optimal_face import ContinuousSubproblem
from .oracle import Response, ResponseOracle
from .subproblems import Effort


@dataclass(eq=False)
class LowerLevel:
    """Points here are arrays over the tree's columns, with the integers rounded."""

    follower: LinearFollower
    oracle: ResponseOracle
    clock: Clock
    interdiction: InterdictionCuts | None
    free_sets: BilevelFreeSets | None = None
    is_projected: bool = False
    """Its variables are projected out of the tree, which keeps only its cost."""

    def respond(self, point: Vector, effort: Effort = Effort.PROOF, *, is_candidate: bool = False) -> Response | None:
        """Returns the response to the point's decision, and adds it to the pools; None if the follower is infeasible.

        If the point `is_candidate`, its own response serves as a start, and the direction from it is pooled too.
        """
        follower, solves = self.follower, self.oracle.solves
        x, y = point[follower.linking], point[follower.own]
        has_start = is_candidate and not self.is_projected and follower.is_feasible(y, follower.rhs(x))
        response = self.oracle.respond(x, y if has_start else None, effort)
        if response is None:
            return None
        if self.interdiction is not None:
            self.interdiction.add_response(response.y)
        if has_start or self.oracle.solves > solves:
            self.add_response(response.y, point if has_start else None)
        return response

    def add_response(self, y: Vector, point: Vector | None) -> None:
        """Pools a response and, given a point whose own response is feasible, the directions from that to it."""
        if self.free_sets is None:
            return
        self.free_sets.add_response(y)
        if point is None:
            return
        direction = y - point[self.follower.own]
        if self.follower.d @ direction < 0:
            for minimal in minimal_directions(self.follower, direction, self._slacks(point)):
                self.free_sets.add_direction(minimal)

    def add_short_directions(self, point: Vector) -> None:
        """Pools short directions that improve on the point's response, with no solve."""
        if self.free_sets is not None and self.follower.is_pure_integer:
            for direction in self._ejection_chains.directions(point[self.follower.own], self._slacks(point)):
                self.free_sets.add_direction(direction)

    def is_in_a_free_set(self, point: Vector) -> bool:
        """True if a pooled response or direction improves on the point's response."""
        return self.free_sets is not None and bool(self.free_sets.containing(point))

    def is_optimal(self, point: Vector) -> bool:
        """True if the point's response is feasible and optimal."""
        follower = self.follower
        y = point[follower.own]
        if not self.is_projected:
            rhs = follower.rhs(point[follower.linking])
            if not follower.is_feasible(y, rhs, tolerance=numerics.FEASIBILITY):
                return False
        for effort in (Effort.FIRST_POINT, Effort.PROOF):
            best = self.respond(point, effort, is_candidate=True)
            if best is None:
                return False
            regret = point[follower.cost_column] - best.cost if self.is_projected else follower.d @ (y - best.y)
            if regret > follower.cost_tolerance(best.y):
                return False
            if best.is_optimal:
                break
        # Even a regret of 0 shows little: beside a penalty, a row's tolerance pays for a long move.
        return self.optimal_face_cuts(point) == []

    def optimal_face_cuts(self, point: Vector) -> list[Cut] | None:
        """Returns local cuts that push the point's continuous variables onto the follower's optimal face.

        They hold where the linking variables and the follower's integers are fixed at the point's values.

        Returns:
            The violated cuts, or None if no optimal response has these integers.
        """
        follower = self.follower
        if self.is_projected or not follower.has_continuous_costs:
            return []
        y, rhs = point[follower.own], follower.rhs(point[follower.linking])
        best = self.respond(point)
        if best is None or np.array_equal(best.y, y):
            return []
        face = self.continuous.optimal_face(rhs, y)
        if face is None:
            return []
        if (best.y != y)[follower.integer].any():
            # Two vertices' costs carry roundoff alone, unlike a cost from branch and bound.
            best_face = self.continuous.optimal_face(rhs, best.y)
            if best_face is not None and face.cost > best_face.cost + ROUNDING * follower.cost_size(best.y):
                return None
        return self.continuous.violated_cuts(face, y)

    @cached_property
    def continuous(self) -> ContinuousSubproblem:
        """The follower's LP with its integers fixed."""
        return ContinuousSubproblem(self.follower, self.clock)

    def _slacks(self, point: Vector) -> Vector:
        follower = self.follower
        return np.asarray(follower.rhs(point[follower.linking]) - follower.B @ point[follower.own])

    @cached_property
    def _ejection_chains(self) -> EjectionChains:
        return EjectionChains(self.follower)
