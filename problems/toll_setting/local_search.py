"""A primal heuristic: iterated local search over the tolls, on a pool of each commodity's paths."""

import math
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from bilevel.numerics import DUAL_TOLERANCE, EPSILON
from bilevel.toolkit import Clock, Row, Variable

from .network import Arc, Path
from .path_pool import Array, InversePricing, PathPool
from .pruning import PrunedGraph

# Travellers see tolls smaller by this share, so that ties go the leader's way.
_DISCOUNT = DUAL_TOLERANCE
# A step may lose up to this share of the revenue, which lets the search leave a local optimum.
_LOSS_ACCEPTED = 0.004
_TOLLS_PERTURBED = 4


class TollSolution(NamedTuple):
    """Tolls, a path for each commodity, and what they earn."""

    revenue: float
    tolls: Array
    paths: Sequence[Path] = ()


class LocalSearch:
    """Alternates coordinate ascent on the tolls with the LP that prices the paths then taken.

    `report` gets each new incumbent at the end of an ascent. Its paths are shortest in the whole network.
    """

    def __init__(
        self,
        tolls: Sequence[Variable],
        rows: Sequence[Row],
        graphs: Sequence[PrunedGraph],
        report: Callable[[TollSolution], object],
        seed: int,
    ) -> None:
        self._graphs = graphs
        self._report = report
        self._random = np.random.default_rng(seed)
        self._pool = PathPool(graphs, len(tolls))
        self._pricing = InversePricing(self._pool, tolls, rows, graphs)
        self._lower, self._upper = self._pricing.lower, self._pricing.upper
        self._revenue_bounds = np.array([graph.revenue_bound for graph in graphs])
        self._usable_tolls = np.array(sorted({arc.toll for graph in graphs for arc in graph.toll_bounds}), dtype=int)
        self._incumbent = TollSolution(-math.inf, self._lower)
        self._reported = self._incumbent

    def explore(self, patience: int, clock: Clock, should_stop: Callable[[], bool]) -> None:
        """Perturbs the tolls and ascends again, until `patience` steps in a row find no new incumbent."""
        current = self._ascend(self._incumbent.tolls, clock)
        fruitless = 0
        while fruitless < patience and self._revenue_bounds.any() and not (clock.expired or should_stop()):
            before = self._incumbent.revenue
            found = self._ascend(self._perturbed(current.tolls), clock)
            if found.revenue > current.revenue * (1 - _LOSS_ACCEPTED * self._random.random()):
                current = found
            fruitless = 0 if self._incumbent.revenue > before else fruitless + 1

    def polish(self, paths: Sequence[Path], tolls: Array, clock: Clock) -> None:
        """Turns a solver's solution, which is right only to its tolerances, into an exact one, and improves it."""
        self._pool.add(paths)
        self._price(paths, clock)
        self._ascend(tolls, clock)

    def _ascend(self, tolls: Array, clock: Clock) -> TollSolution:
        """Returns a local optimum."""
        pool = self._pool
        best = TollSolution(-math.inf, tolls)
        while True:
            clock.checkpoint()
            paid = pool.incidence @ self._coordinate_ascent(best.tolls, clock)
            _, chosen = pool.shortest(pool.costs + (1 - _DISCOUNT) * paid)
            found = self._price([pool.paths[number] for number in chosen], clock)
            if not found.revenue > best.revenue * (1 + EPSILON):
                break
            best = found
        if self._incumbent is not self._reported:  # Only now, since a certificate costs more than many steps.
            self._reported = self._incumbent
            self._report(self._incumbent)
        return best

    def _coordinate_ascent(self, tolls: Array, clock: Clock) -> Array:
        """Sets each toll in turn to its best value, which is one at which some commodity is about to leave its arc."""
        pool = self._pool
        tolls = tolls.copy()
        paid = pool.incidence @ tolls
        for toll in self._random.permutation(self._usable_tolls):
            if clock.expired:
                break
            users = pool.by_toll.indices[pool.by_toll.indptr[toll] : pool.by_toll.indptr[toll + 1]]
            paid[users] -= tolls[toll]
            lengths_around = pool.costs + (1 - _DISCOUNT) * paid
            lengths_through = np.full(len(paid), np.inf)
            lengths_through[users] = lengths_around[users]
            lengths_around[users] = np.inf
            least_around, detour = pool.shortest(lengths_around)
            least_through, direct = pool.shortest(lengths_through)
            savings = least_around - least_through + _DISCOUNT * (paid[detour] - paid[direct])
            candidates = np.append(savings[savings > 0], self._upper[toll]).clip(self._lower[toll], self._upper[toll])
            column = candidates[:, None]
            revenues = (
                np.where(column <= savings + EPSILON, paid[direct] + column, paid[detour]) @ self._pricing.demands
            )
            tolls[toll] = candidates[revenues >= revenues.max() * (1 - EPSILON)].max()
            paid[users] += tolls[toll]
        return tolls

    def _perturbed(self, tolls: Array) -> Array:
        """Either redraws a few tolls, or draws one commodity onto another of its paths and closes two arcs."""
        random, pool = self._random, self._pool
        tolls = tolls.copy()
        some = random.choice(self._usable_tolls, _TOLLS_PERTURBED)
        if random.random() < 0.5:
            tolls[some] = self._upper[some] * random.random(len(some)) ** 2
        else:
            k = random.choice(len(self._graphs), p=self._revenue_bounds / self._revenue_bounds.sum())
            last = pool.sizes[k] - 1
            path = pool.starts[k] + min(1 + int(last * random.random() ** 3), last)  # Cheap paths are likelier.
            lengths, _ = pool.shortest(pool.costs + pool.incidence @ tolls)
            on_path = [arc.toll for arc in pool.paths[path] if arc.toll is not None]
            tolls[on_path] = max(lengths[k] - pool.costs[path], 0.0) * random.dirichlet(np.ones(len(on_path)))
            tolls[some[:2]] = self._upper[some[:2]]
        return tolls.clip(self._lower, self._upper)

    def _price(self, paths: Sequence[Path], clock: Clock) -> TollSolution:
        """Returns the best tolls that keep these paths shortest. A new incumbent is checked beyond the pool."""
        while not clock.expired:
            found = TollSolution(*self._pricing.best_tolls(paths, clock), paths)
            if not found.revenue > self._incumbent.revenue * (1 + EPSILON):
                return found
            # The tolls leave many ties. The paths that pay least limit the tolls; those that pay most are taken.
            if not self._pool.add(self._shortest_paths(found, 1 + _DISCOUNT)):
                taken = self._shortest_paths(found, 1 - _DISCOUNT)
                self._pool.add(taken)
                paid = [sum(found.tolls[arc.toll] for arc in path if arc.toll is not None) for path in taken]
                found = TollSolution(float(self._pricing.demands @ paid), found.tolls, taken)
                if found.revenue > self._incumbent.revenue:
                    self._incumbent = found
                return found
        return TollSolution(-math.inf, self._lower)

    def _shortest_paths(self, solution: TollSolution, factor: float) -> list[Path]:
        """Returns the solution's paths, each replaced if a shorter one exists when the tolls are multiplied."""
        tolls = (factor * solution.tolls).tolist()

        def length(arc: Arc) -> float:
            return float(arc.cost if arc.toll is None else arc.cost + tolls[arc.toll])

        shortest = (graph.network.shortest_path(graph.commodity, length) for graph in self._graphs)
        return [
            min(path, other, key=lambda arcs: sum(map(length, arcs)))
            for path, other in zip(solution.paths, shortest, strict=True)
        ]
