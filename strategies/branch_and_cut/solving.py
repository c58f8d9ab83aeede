"""One run of branch-and-cut, from the problem to the proof."""

import logging
import math
from collections import Counter
from dataclasses import replace
from functools import partial

import numpy as np

from bilevel._building.rays import improving_ray
from bilevel.toolkit import Outcome, Search, Structure
from bilevel.toolkit.tree import Milp, Tree

from .arrays import Bounds, as_program, lowest_cost
from .benders import BendersHandler, decompose
from .disjunctive_rows import DisjunctiveRows
from .handler import OptimalityHandler
from .reduced_cost_fixing import ReducedCostFixing
from .relaxation import (
    HighPointRelaxation,
    build_relaxation,
    declared_box,
    declared_columns,
    implied_box,
    lower_levels_of,
)
from .row_generation import RowGeneration
from .settings import TreeSettings, choose_settings, linking_columns
from .subproblems import ModelCache, SubproblemFailure
from .textbook import TextbookHandler
from .tree_search import TreeSearch

_log = logging.getLogger(__name__)

_MOST_NODES_WITHOUT_BOUNDS = 20_000
_COUNTERS = (
    "rounds",
    "restarts",
    "nodes",
    "intersection_cuts",
    "interdiction_cuts",
    "value_function_cuts",
    "subtree_cuts",
    "benders_cuts",
    "written_sets",
)


def solve(problem: Structure, search: Search, *, cuts: bool, accelerations: bool = True) -> str | None:
    """Solves the problem, and returns the reason to give if a gap remains."""
    models = ModelCache(search.clock)
    counts = Counter(dict.fromkeys(_COUNTERS, 0))
    columns = declared_columns(problem)
    box = implied_box(problem, columns) if accelerations else declared_box(columns)
    levels = lower_levels_of(problem, columns, box, models, presolve=accelerations)
    unbounded_linking = [j for j in linking_columns(levels).tolist() if math.isinf(box.upper[j] - box.lower[j])]
    may_never_end = bool(unbounded_linking) and math.isinf(search.clock.remaining)
    try:
        for follower in (level.follower for level in levels):
            # A follower's improving rays are the same at every decision.
            if _has_improving_ray(follower.milp, Bounds(follower.lower, follower.upper), search):
                search.prove_infeasible()
                return None
        benders = decompose(problem, columns, box, levels, models, counts) if cuts and accelerations else None
        if benders is not None:
            outcome = _solve_by_decomposition(search, benders, counts)
        else:
            relaxation = build_relaxation(problem, columns, box, levels, cuts=cuts, accelerations=accelerations)
            node_limit = _MOST_NODES_WITHOUT_BOUNDS if may_never_end else -1
            outcome = _solve_in_one_tree(search, relaxation, counts, node_limit, cuts=cuts, accelerations=accelerations)
    except SubproblemFailure as failure:
        return str(failure)
    finally:
        search.note("branch_and_cut", {"follower_solves": sum(level.oracle.solves for level in levels), **counts})
        models.close()
    if outcome is Outcome.UNBOUNDED:
        return "the relaxation is unbounded; give the variables finite bounds"
    if outcome is Outcome.STOPPED and unbounded_linking:
        name = problem.name(unbounded_linking[0])
        return f"the search may never end; give '{name}' finite bounds, or set a time limit"
    return "numerical trouble in the search tree; scaling the model may help"


def _solve_by_decomposition(search: Search, benders: BendersHandler, counts: Counter[str]) -> Outcome:
    _log.info("Benders decomposition, with a master of %d columns", len(benders.milp.costs))
    tree_search = TreeSearch(search, benders.milp.costs, benders.postsolve)
    tree = tree_search.build_tree(benders.milp, benders)
    tree.take_best_first()
    try:
        return tree_search.solve(tree) or Outcome.STOPPED
    finally:
        counts["nodes"] = tree_search.nodes


def _solve_in_one_tree(
    search: Search,
    relaxation: HighPointRelaxation,
    counts: Counter[str],
    node_limit: int,
    *,
    cuts: bool,
    accelerations: bool,
) -> Outcome:
    milp = relaxation.milp
    if (milp.lower > milp.upper).any():
        search.prove_infeasible()
        return Outcome.INFEASIBLE
    if _has_improving_ray(milp, relaxation.box, search):
        return Outcome.UNBOUNDED
    if not accelerations:
        return _solve_plainly(search, relaxation, counts, node_limit, cuts=cuts)
    settings = choose_settings(relaxation)
    _log.info("high-point relaxation of %d rows and %d columns, %s", *milp.matrix.shape, settings)
    if settings.generate_rows:
        RowGeneration(search, relaxation, counts).run()
        if search.done:
            return Outcome.STOPPED

    owners = [level.free_sets for level in relaxation.lower_levels if level.free_sets]
    rows = DisjunctiveRows(milp, owners if settings.strengthen else [])
    counts["written_sets"] = rows.sets
    fixing = ReducedCostFixing(milp, relaxation.box, search.clock) if settings.is_dense else None
    postsolve = partial(relaxation.postsolve, clock=search.clock)
    tree_search = TreeSearch(search, milp.costs, postsolve, fixing.is_worth_a_restart if fixing else None)
    try:
        while True:
            handler = OptimalityHandler(relaxation, rows, counts, tree_search.on_vertex, cuts=cuts)
            tree = tree_search.build_tree(fixing.program_below(tree_search.cutoff) if fixing else rows.milp, handler)
            _configure(tree, relaxation, settings)
            outcome = tree_search.solve(tree, node_limit)
            if outcome is not None:
                return outcome
            counts["restarts"] += 1
    finally:
        counts["nodes"] = tree_search.nodes


def _solve_plainly(
    search: Search, relaxation: HighPointRelaxation, counts: Counter[str], node_limit: int, *, cuts: bool
) -> Outcome:
    tree_search = TreeSearch(search, relaxation.milp.costs, partial(relaxation.postsolve, clock=search.clock))
    handler = TextbookHandler(search, tree_search, relaxation, counts, cuts=cuts)
    tree = tree_search.build_tree(relaxation.milp, handler)
    tree.take_best_first()
    tree.turn_off_propagation()
    outcome = tree_search.solve(tree, node_limit) or Outcome.STOPPED
    counts["nodes"] = tree_search.nodes
    if handler.reporter is not None and search.solved:
        handler.reporter.finish()
    return outcome


def _configure(tree: Tree, relaxation: HighPointRelaxation, settings: TreeSettings) -> None:
    tree.set_effort(strong=settings.strengthen, heuristics=settings.strengthen, strong_branching=not settings.is_dense)
    tree.set_separating(True)
    for follower in (level.follower for level in relaxation.lower_levels):
        tree.set_branching_priority(np.array([follower.cost_column]), -1)
        if not settings.strengthen or len(follower.linking) < len(follower.own):
            tree.set_branching_priority(follower.linking, 1)


def _has_improving_ray(milp: Milp, box: Bounds, search: Search) -> bool:
    """True if the LP relaxation has one. `box` holds all its feasible points, and mostly settles the question."""
    if lowest_cost(milp.costs, *box) > -math.inf:
        return False
    continuous = replace(milp, integer=np.zeros(len(milp.costs), dtype=bool))
    return improving_ray(as_program(continuous), search.optimize) is not None
