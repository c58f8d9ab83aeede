"""Best-first bisection of the decisions' box into simplices."""

import heapq
import math
from itertools import combinations, count, permutations

import numpy as np

from bilevel.toolkit import Point, Search
from bilevel.toolkit.algebra import Array

from .axes import Axis
from .bounding import CellProgram, Vertex
from .enclosure import Quadratic, clash

# The later shares serve where the solver fails in the middle of an edge.
_SHARES = (0.5, 0.43, 0.61)
_SHORTEST_EDGE = 1e-9
# Above 1, so that an edge that is halved is never far shorter than the longest.
_WEIGHT_OF_LENGTH = 1.1
_MOST_ROUNDS, _MOST_ROUNDS_WITHOUT_A_BOUND = 50_000, 100
_MOST_CELLS_LEFT_OPEN, _MOST_REFUSED_POINTS = 20, 20


class Bisection:
    def __init__(self, axes: list[Axis], search: Search) -> None:
        self._axes, self._search, problem = axes, search, search.problem
        self._followers = [Quadratic(problem, follower, axes, search.clock) for follower in problem.followers]
        # Cells and single vertices have unlike bases, so each kind keeps its own LP warm.
        self._program, self._at_vertex = (CellProgram(problem, axes, self._followers, search.clock) for _ in range(2))
        self._widths = np.array([axis.span[1] - axis.span[0] or 1.0 for axis in axes])
        self._vertices: dict[bytes, Vertex | None] = {}
        self._open: list[tuple[float, int, list[Vertex]]] = []
        self._left_open: list[float] = []
        self._order = count()
        self._hope: tuple[float, Point] | None = None
        """The best point that is yet to be certified."""
        self._refused = self.cells = 0

    def run(self) -> str | None:
        """Proves bounds as it goes. Returns why it stopped short."""
        search = self._search
        low, high = np.array([axis.span for axis in self._axes]).T
        for order in permutations(range(len(self._axes))):
            steps = low + (high - low) * (np.array(order) < np.arange(len(order) + 1)[:, None])
            corners = [self._vertex(decision, np.array(self._coordinates(decision))) for decision in steps]
            if not all(corners):
                return "a follower has no optimal answer at a corner of the decisions' bounds; tighten them"
            self._push(-math.inf, [corner for corner in corners if corner])
        for rounds in count(1):
            least = min([self._open[0][0] if self._open else math.inf, *self._left_open])
            if self._hope and (rounds.bit_count() == 1 or self._hope[0] - least <= self._gap(self._hope[0])):
                self._submit(*self._hope)
            if (bound := min(least, search.objective)) < math.inf:
                search.prove_bound(bound)
            is_stuck = len(self._left_open) > _MOST_CELLS_LEFT_OPEN or self._refused > _MOST_REFUSED_POINTS
            is_stuck |= rounds > (_MOST_ROUNDS if least > -math.inf else _MOST_ROUNDS_WITHOUT_A_BOUND)
            if search.done or is_stuck or not self._open or self._open[0][0] >= search.objective:
                break
            bound, _, cell = heapq.heappop(self._open)
            self._split(bound, cell)
        if self._hope and not search.solved:
            self._submit(*self._hope)
        if least == math.inf and search.best is None and not search.clock.expired:
            search.prove_infeasible("no decision of the leader has optimal answers that keep all constraints")
        return None if search.done else "the followers' answers jump, or could not be computed finely enough; try 'kkt'"

    def _gap(self, value: float) -> float:
        return self._search.gap * abs(value) * 0.9

    def _coordinates(self, decision: Array) -> list[float]:
        return [axis.coordinate(value) for axis, value in zip(self._axes, decision.tolist(), strict=True)]

    def _vertex(self, decision: Array, coordinates: Array) -> Vertex | None:
        if (key := coordinates.tobytes()) not in self._vertices:
            answers = [answer for follower in self._followers if (answer := follower.solve(coordinates))]
            vertex = Vertex(decision, coordinates, answers) if len(answers) == len(self._followers) else None
            self._vertices[key] = vertex
            best = min(self._search.objective, self._hope[0] if self._hope else math.inf)
            if vertex is not None and -math.inf < self._at_vertex.bound([vertex]) < best:
                point = self._at_vertex.point()
                if (value := self._search.problem.leader.objective.value(point)) < best:
                    self._hope = (value, point)
        return self._vertices[key]

    def _submit(self, value: float, point: Point) -> None:
        search, self._hope = self._search, None
        if value < search.objective and not search.try_point(point):
            search.try_decision(point)
        self._refused += search.best is None or search.objective > value + search.allowed_gap

    def _push(self, parent: float, cell: list[Vertex]) -> None:
        self.cells += 1
        if (bound := max(parent, self._program.bound(cell))) < self._search.objective:
            heapq.heappush(self._open, (bound, next(self._order), cell))

    def _split(self, bound: float, cell: list[Vertex]) -> None:
        i, k = self._edge_to_halve(cell)
        a, b = cell[i], cell[k]
        is_long = np.abs((a.decision - b.decision) / self._widths).max() > _SHORTEST_EDGE
        for share in _SHARES if is_long else ():
            if (middle := self._between(a, b, share)) is not None:
                for replaced in (i, k):
                    self._push(bound, [middle if at == replaced else corner for at, corner in enumerate(cell)])
                return
        self._left_open.append(bound)

    def _edge_to_halve(self, cell: list[Vertex]) -> tuple[int, int]:
        """The one that widens the enclosures most, unless that would leave slivers."""
        edges = list(combinations(range(len(cell)), 2))
        if len(edges) == 1:
            return edges[0]
        lengths = np.array([np.linalg.norm((cell[i].decision - cell[k].decision) / self._widths) for i, k in edges])
        errors = np.array([sum(map(clash, cell[i].answers, cell[k].answers)) for i, k in edges])
        scores = errors / (errors.max() or 1.0) + _WEIGHT_OF_LENGTH * (lengths / (lengths.max() or 1.0)) ** 2
        return edges[int(scores.argmax())]

    def _between(self, a: Vertex, b: Vertex, share: float) -> Vertex | None:
        coordinates = a.coordinates * (1 - share) + b.coordinates * share
        decision = [axis.value_at(at) for axis, at in zip(self._axes, coordinates.tolist(), strict=True)]
        return self._vertex(np.array(decision), coordinates)
