"""Cuts that remove a node's vertex because a follower could do better there."""

from collections import Counter

import numpy as np

from bilevel.toolkit.tree import Cut, Node, Vector, Verdict

from .cone import Cone, tidy_cut
from .free_sets import FreeSet, FreeSets, within
from .part import Part

_LEAST_EFFICACY = 0.02
_MOST_CUTS_A_ROUND = 3
_MOST_TABLEAU_ENTRIES = 2_000_000


def separate(node: Node, parts: list[Part], counts: Counter[str]) -> Verdict:
    """From what the pools hold, with no solve."""
    point, cuts = node.point, []
    for part in parts:
        if part.game:
            cuts += part.game.cuts(point, *node.global_range(part.follower.cost))
    counts["interdiction_cuts"] += len(cuts)
    families = (part.free_sets for part in parts if part.free_sets)
    if around := [(family, found) for family in families if (found := family.around(point))]:
        box = node.box()
        sets = [(family, family.deepest(found, family.reach(*box))) for family, found in around]
        if any(not len(free.exits) for _, each in sets for free in each):
            return Verdict.CUTOFF
        cuts += _from_sets(node, sets, box, counts)
    return add_all(node, cuts)


def separate_hypercube(node: Node, family: FreeSets, free: FreeSet, counts: Counter[str]) -> Verdict:
    box = node.box()
    if not len((free := within(free, family.reach(*box))).exits):
        return Verdict.CUTOFF
    return add_all(node, _from_sets(node, [(family, [free])], box, counts))


def add_all(node: Node, cuts: list[Cut]) -> Verdict:
    return Verdict.CUTOFF if any(map(node.add, cuts)) else Verdict.CUT if cuts else Verdict.PASS


def _from_sets(
    node: Node, sets: list[tuple[FreeSets, list[FreeSet]]], box: tuple[Vector, Vector], counts: Counter[str]
) -> list[Cut]:
    point = node.point
    # A set with one exit left is a plain inequality. For an answer, it bounds the cost throughout the subtree.
    plain = [
        tidy_cut(family.widened(free.exits, len(point))[0], float(free.thresholds[0]), *box)
        for family, each in sets
        for free in each
        if len(free.exits) == 1
    ]
    if cuts := [cut for cut in plain if cut is not None and cut.efficacy(point) > 1e-4]:
        counts["subtree_cuts"] += len(cuts)
        return cuts
    try:
        if (basis := node.basis()) is None:
            return []
        cone = Cone(basis, point, *box)
    except ArithmeticError:
        return []
    for family, each in sets:
        exits = np.unique(np.concatenate([free.exits for free in each]))
        if len(exits) * len(point) <= _MOST_TABLEAU_ENTRIES:
            numbered = [(np.searchsorted(exits, free.exits), free.thresholds) for free in each]
            cuts += cone.cuts(family.widened(exits, len(point)), numbered)
    ranked = sorted(((cut.efficacy(point), k) for k, cut in enumerate(cuts)), reverse=True)
    best = [cuts[k] for efficacy, k in ranked[: _MOST_CUTS_A_ROUND * len(sets)] if efficacy > _LEAST_EFFICACY]
    counts["intersection_cuts"] += len(best)
    return best
