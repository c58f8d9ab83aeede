"""Separation: finds and adds the cuts that remove a node's vertex because a follower could do better there."""

from collections import Counter
from typing import NamedTuple

import numpy as np

from bilevel.toolkit.tree import CallbackResult, Cut, Node, Vector

from .arrays import Bounds
from .bilevel_free_sets import BilevelFreeSet, BilevelFreeSets
from .intersection_cuts import BasisCone, cleaned_cut
from .lower_level import LowerLevel

_LEAST_EFFICACY = 0.02
_LEAST_EFFICACY_OF_A_SUBTREE_CUT = 1e-4
_MOST_CUTS_PER_FOLLOWER = 3
_MOST_TABLEAU_ENTRIES = 2_000_000


class _SetsAroundVertex(NamedTuple):
    """One follower's bilevel-free sets that contain the vertex, without the facets that the node cannot reach."""

    owner: BilevelFreeSets
    sets: list[BilevelFreeSet]


def separate_from_pools(node: Node, levels: list[LowerLevel], counts: Counter[str]) -> CallbackResult:
    """Adds interdiction, subtree and intersection cuts from pooled responses and directions, with no MILP solve."""
    point = node.point
    cuts = []
    for level in levels:
        if level.interdiction is not None:
            cuts += level.interdiction.violated(point, *node.global_range(level.follower.cost_column))
    counts["interdiction_cuts"] += len(cuts)

    containing = {level.free_sets: level.free_sets.containing(point) for level in levels if level.free_sets}
    if any(containing.values()):
        box = Bounds(*node.box())
        found = [_SetsAroundVertex(owner, owner.deepest(hits, box)) for owner, hits in containing.items() if hits]
        if any(not len(free_set.facets) for each in found for free_set in each.sets):
            return CallbackResult.CUTOFF
        cuts += _subtree_cuts(node, found, box, counts) or _intersection_cuts(node, found, box, counts)
    return add_cuts(node, cuts)


def separate_hypercube(
    node: Node, owner: BilevelFreeSets, x: Vector, cost: float, counts: Counter[str]
) -> CallbackResult:
    """Adds the cut from the hypercube around a decision x, to which the follower has a response of this cost."""
    box = Bounds(*node.box())
    free_set = owner.hypercube(x, cost).reachable(owner.highest_facet_values(box))
    if not len(free_set.facets):
        return CallbackResult.CUTOFF
    found = [_SetsAroundVertex(owner, [free_set])]
    return add_cuts(node, _subtree_cuts(node, found, box, counts) or _intersection_cuts(node, found, box, counts))


def add_cuts(node: Node, cuts: list[Cut]) -> CallbackResult:
    """Adds the cuts to the node's LP, and returns what the callback is to report."""
    for cut in cuts:
        is_infeasible = node.add_cut(cut)
        if is_infeasible:
            return CallbackResult.CUTOFF
    return CallbackResult.CUT if cuts else CallbackResult.PASS


def _subtree_cuts(node: Node, found: list[_SetsAroundVertex], box: Bounds, counts: Counter[str]) -> list[Cut]:
    """A set with one reachable facet is a plain inequality, such as a bound on the cost throughout the subtree."""
    point = node.point
    cuts = []
    for owner, sets in found:
        for free_set in (each for each in sets if len(each.facets) == 1):
            cut = cleaned_cut(owner.dense_facets(free_set.facets, len(point))[0], float(free_set.thresholds[0]), box)
            if cut is not None and cut.efficacy(point) > _LEAST_EFFICACY_OF_A_SUBTREE_CUT:
                cuts.append(cut)
    counts["subtree_cuts"] += len(cuts)
    return cuts


def _intersection_cuts(node: Node, found: list[_SetsAroundVertex], box: Bounds, counts: Counter[str]) -> list[Cut]:
    point = node.point
    try:
        basis = node.basis()
        if basis is None:
            return []
        cone = BasisCone(basis, point, box)
    except ArithmeticError:
        return []
    cuts = []
    for owner, sets in found:
        facets = np.unique(np.concatenate([free_set.facets for free_set in sets]))
        if len(facets) * len(point) <= _MOST_TABLEAU_ENTRIES:
            disjunctions = [(np.searchsorted(facets, free_set.facets), free_set.thresholds) for free_set in sets]
            cuts += cone.intersection_cuts(owner.dense_facets(facets, len(point)), disjunctions)
    efficacies = np.array([cut.efficacy(point) for cut in cuts])
    strongest = np.argsort(efficacies, kind="stable")[::-1][: _MOST_CUTS_PER_FOLLOWER * len(found)]
    chosen = [cuts[k] for k in strongest if efficacies[k] > _LEAST_EFFICACY]
    counts["intersection_cuts"] += len(chosen)
    return chosen
