"""Best-first branch and bound that bisects the edges of simplices."""

import math
from itertools import combinations, permutations
from typing import NamedTuple

import numpy as np

from bilevel import numerics
from bilevel._building.best_first import BestFirstQueue
from bilevel.toolkit import Point, Search
from bilevel.toolkit.algebra import Array

from .axes import Axis
from .enclosure import ParametricQP, interpolation_error
from .relaxation import SimplexRelaxation, Vertex

# Where along an edge to split it. The later ones serve if the QP solver fails at the midpoint.
_SPLIT_POINTS = (0.5, 0.43, 0.61)
# Above 1, so that the edge that is split is never far shorter than the longest.
_WEIGHT_OF_LENGTH = 1.1
_MOST_NODES = 50_000
_MOST_NODES_WITHOUT_A_BOUND = 100
_MOST_FAILURES = 20


class _Candidate(NamedTuple):
    value: float
    point: Point


class SimplicialBranchAndBound:
    """Triangulates the box of decisions, solves the followers at each vertex, and bounds each simplex by an LP."""

    def __init__(self, axes: list[Axis], search: Search) -> None:
        problem = search.problem
        self._axes = axes
        self._search = search
        self._followers = [ParametricQP(problem, follower, axes, search.clock) for follower in problem.followers]
        # Simplices and single vertices have unlike bases, so each kind keeps its own LP warm.
        self._simplex_lp = SimplexRelaxation(problem, axes, self._followers, search.clock)
        self._vertex_lp = SimplexRelaxation(problem, axes, self._followers, search.clock)
        self._widths = np.array([axis.span[1] - axis.span[0] or 1.0 for axis in axes])
        self._vertices: dict[bytes, Vertex | None] = {}
        self._queue: BestFirstQueue[list[Vertex]] = BestFirstQueue(search)
        self._candidate: _Candidate | None = None
        """The best point that is yet to be certified."""
        self._unsplit_simplices = 0
        self._rejected_candidates = 0
        self.simplices = 0

    def run(self) -> str | None:
        """Searches, and proves bounds as it goes. Returns why it stopped short, if it did."""
        search, queue = self._search, self._queue
        if any(follower.has_hidden_curvature for follower in self._followers):
            return "a follower's curvature spans too many orders of magnitude; try 'kkt'"
        if not self._triangulate_the_box():
            return "a follower has no optimal response at a corner of the decisions' bounds; tighten them"
        for bound, simplex in queue.select(_MOST_NODES):
            search.clock.checkpoint()
            if self._is_certificate_due(bound):
                self._submit_candidate()
            if search.done or self._is_stuck(bound):
                break
            self._split(bound, simplex)
        if not search.solved:
            self._submit_candidate()
        if queue.bound == math.inf and not search.clock.expired:
            search.prove_infeasible()
        return (
            None if search.done else "the followers' responses jump, or could not be computed finely enough; try 'kkt'"
        )

    def _triangulate_the_box(self) -> bool:
        """Pushes one simplex for each order of the axes (Kuhn's triangulation). False if a corner has no response."""
        for order in permutations(range(len(self._axes))):
            decision = np.array([axis.span[0] for axis in self._axes])
            corners = [self._vertex_at(decision)]
            for k in np.argsort(order):
                decision = decision.copy()
                decision[k] = self._axes[k].span[1]
                corners.append(self._vertex_at(decision))
            simplex = [corner for corner in corners if corner is not None]
            if len(simplex) < len(corners):
                return False
            self._push(-math.inf, simplex)
        return True

    def _is_certificate_due(self, bound: float) -> bool:
        """A certificate is dear, so it waits for nodes 1, 2, 4, 8 and so on, or until it would close the gap."""
        if self._candidate is None:
            return False
        value = self._candidate.value
        return self._queue.nodes.bit_count() == 1 or value - bound <= 0.9 * self._search.gap * abs(value)

    def _is_stuck(self, bound: float) -> bool:
        if bound == -math.inf and self._queue.nodes > _MOST_NODES_WITHOUT_A_BOUND:
            return True
        return max(self._unsplit_simplices, self._rejected_candidates) > _MOST_FAILURES

    def _vertex_at(self, decision: Array) -> Vertex | None:
        coordinates = [axis.coordinate(value) for axis, value in zip(self._axes, decision.tolist(), strict=True)]
        return self._vertex(decision, np.array(coordinates))

    def _vertex(self, decision: Array, coordinates: Array) -> Vertex | None:
        """Solves the followers at a decision, once. Returns None if one of them has no accurate solution."""
        key = coordinates.tobytes()
        if key not in self._vertices:
            attempts = [follower.solve(coordinates) for follower in self._followers]
            solutions = [solution for solution in attempts if solution is not None]
            self._vertices[key] = None
            if len(solutions) == len(attempts):
                vertex = self._vertices[key] = Vertex(decision, coordinates, solutions)
                self._update_candidate(vertex)
        return self._vertices[key]

    def _update_candidate(self, vertex: Vertex) -> None:
        """The LP at a single vertex breaks the followers' ties, and sets the leader's other variables."""
        best = self._search.objective
        if self._candidate is not None:
            best = min(best, self._candidate.value)
        if -math.inf < self._vertex_lp.bound([vertex]) < best:
            point = self._vertex_lp.point()
            value = self._search.problem.leader.objective.value(point)
            if value < best:
                self._candidate = _Candidate(value, point)

    def _submit_candidate(self) -> None:
        search, candidate = self._search, self._candidate
        if candidate is None:
            return
        self._candidate = None
        if candidate.value < search.objective and not search.try_point(candidate.point):
            search.try_decision(candidate.point)
        if search.best is None or search.objective > candidate.value + search.allowed_gap:
            self._rejected_candidates += 1

    def _push(self, parents_bound: float, simplex: list[Vertex]) -> None:
        self.simplices += 1
        self._queue.push(max(parents_bound, self._simplex_lp.bound(simplex)), simplex)

    def _split(self, bound: float, simplex: list[Vertex]) -> None:
        ends = self._edge_to_split(simplex)
        middle = self._vertex_between(simplex[ends[0]], simplex[ends[1]])
        if middle is None:
            self._queue.set_aside(bound)
            self._unsplit_simplices += 1
            return
        for end in ends:
            child = simplex.copy()
            child[end] = middle
            self._push(bound, child)

    def _edge_to_split(self, simplex: list[Vertex]) -> tuple[int, int]:
        """The edge that widens the enclosures most, unless splitting it would leave slivers."""
        edges = list(combinations(range(len(simplex)), 2))
        if len(edges) == 1:
            return edges[0]
        pairs = [(simplex[i], simplex[k]) for i, k in edges]
        lengths = np.array([np.linalg.norm((a.decision - b.decision) / self._widths) for a, b in pairs])
        errors = np.array([sum(map(interpolation_error, a.solutions, b.solutions)) for a, b in pairs])
        scores = errors / (errors.max() or 1.0) + _WEIGHT_OF_LENGTH * (lengths / (lengths.max() or 1.0)) ** 2
        return edges[int(scores.argmax())]

    def _vertex_between(self, a: Vertex, b: Vertex) -> Vertex | None:
        if np.abs((a.decision - b.decision) / self._widths).max() <= numerics.EPSILON:
            return None
        for share in _SPLIT_POINTS:
            coordinates = a.coordinates * (1 - share) + b.coordinates * share
            decision = [axis.value_at(at) for axis, at in zip(self._axes, coordinates.tolist(), strict=True)]
            vertex = self._vertex(np.array(decision), coordinates)
            if vertex is not None:
                return vertex
        return None
