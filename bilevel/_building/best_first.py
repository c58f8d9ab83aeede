"""The node queue of a best-first branch and bound that minimizes: selection, pruning and the global dual bound."""

import heapq
import math
from collections.abc import Iterator
from itertools import count
from typing import Generic, Protocol, TypeVar

Node = TypeVar("Node")


class Progress(Protocol):
    """What the queue needs of a `Search`."""

    @property
    def objective(self) -> float:
        """The incumbent's value; infinite while there is none."""

    @property
    def allowed_gap(self) -> float:
        """The absolute gap that counts as closed."""

    @property
    def done(self) -> bool:
        """True once the search must stop."""

    def prove_bound(self, bound: float, /) -> object:
        """Takes a global dual bound."""


class BestFirstQueue(Generic[Node]):
    """The open nodes of a branch and bound, lowest dual bound first.

    The caller bounds and branches:

        queue.push(-math.inf, root)
        for bound, node in queue.select():
            ...  # push() its children, or set_aside() its bound; doing neither says that it is infeasible

    Args:
        search: Gives the incumbent, and takes the dual bounds.
        gap_share: A node is pruned once its bound is within this share of the allowed gap from the incumbent.
        newest_first: Among equal bounds, dive into the latest node rather than take the oldest.
    """

    def __init__(self, search: Progress, *, gap_share: float = 0.0, newest_first: bool = False) -> None:
        self._search = search
        self._gap_share = gap_share
        self._order = count(0, -1 if newest_first else 1)
        self._open: list[tuple[float, int, Node]] = []
        self._set_aside = math.inf
        self._in_progress = math.inf
        self.nodes = 0
        """How many have been selected so far."""

    def __len__(self) -> int:
        return len(self._open)

    @property
    def cutoff(self) -> float:
        """A node whose bound is at least this needs no search."""
        incumbent = self._search.objective
        if math.isinf(incumbent):
            return incumbent
        return incumbent - self._gap_share * self._search.allowed_gap

    @property
    def bound(self) -> float:
        """The global dual bound. It is +inf only if every node was infeasible and there is no incumbent."""
        lowest_open = self._open[0][0] if self._open else math.inf
        return min(lowest_open, self._in_progress, self._set_aside, self._search.objective)

    def push(self, bound: float, node: Node) -> None:
        """Adds a node in which no point is below `bound`, unless that prunes it. NaN counts as no bound."""
        if bound >= self.cutoff:
            self.set_aside(bound)
        else:
            heapq.heappush(self._open, (_or_no_bound(bound), next(self._order), node))

    def set_aside(self, bound: float) -> None:
        """Records a node that is searched no further, solved or not. The global bound never passes its bound."""
        self._set_aside = min(self._set_aside, _or_no_bound(bound))

    def select(self, node_limit: float = math.inf, *, report: bool = True) -> Iterator[tuple[float, Node]]:
        """Yields the best open node with its bound, until all are pruned, the search is done, or `node_limit` is met.

        It can be called again with a higher limit. If the caller leaves the loop, the node in hand is set aside.

        Args:
            node_limit: On `nodes`, which counts over all calls.
            report: Whether to pass each finite global bound to `search.prove_bound`.
        """
        self.set_aside(self._in_progress)
        while True:
            self._in_progress = math.inf
            if report and math.isfinite(self.bound):
                self._search.prove_bound(self.bound)
            if not self._open or self._open[0][0] >= self.cutoff or self.nodes >= node_limit or self._search.done:
                return
            self._in_progress, _, node = heapq.heappop(self._open)
            self.nodes += 1
            yield self._in_progress, node


def _or_no_bound(bound: float) -> float:
    return -math.inf if math.isnan(bound) else bound
