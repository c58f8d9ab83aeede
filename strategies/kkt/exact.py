"""The global search on a complementarity form."""

import logging
import math
from collections.abc import Iterable
from functools import partial
from typing import Any

from bilevel import numerics
from bilevel._building.reformulations import solve_reformulation
from bilevel.toolkit import Outcome, Program, Search, Structure

from .branching import ComplementarityTree
from .candidates import submit
from .forms.single_level import SingleLevel
from .unbounded import bounded_pieces, with_zeros

_log = logging.getLogger(__name__)

# Our tree runs for this many nodes, then a general solver for a sixth as many, and so on with six times the nodes.
_FIRST_NODE_LIMIT = 600
_NODE_LIMIT_GROWTH = 6
_OUR_NODES_PER_SOLVER_NODE = 6

_BRIEF_NODES = 1500
_BRIEF_SHARE_OF_TIME = 0.3
_MOST_BRIEF_SECONDS = 10.0


def search_globally(single: SingleLevel, program: Program, search: Search, *, proves: bool) -> tuple[float, str]:
    """Returns a dual bound of `program`, and why the search stopped. With `proves`, bounds are reported on the way."""
    pieces: Iterable[list[int] | None] = bounded_pieces(single, search) if single.program.is_linear else [[]]
    method = _search_own_tree if suits_own_tree(single, program, search) else _solve
    bound, reason = math.inf, ""
    for zeros in pieces:
        if zeros is None or search.clock.expired:
            return -math.inf, "the relaxation is unbounded"
        piece_bound, trouble = method(single, with_zeros(program, zeros), search, report=proves and not zeros)
        bound = min(bound, piece_bound)
        reason = reason or trouble
    return bound, reason


def search_plainly(single: SingleLevel, search: Search) -> str:
    """Runs our tree alone, with one solver call for each node, and returns the reason to give if a gap remains."""
    tree = ComplementarityTree(single, single.program, search, accelerations=False)
    bound = tree.run(math.inf, report=not single.caveat)
    search.note("nodes", tree.nodes)
    if single.caveat:
        return f"no proof: {single.caveat}"
    search.prove_bound(bound)
    return "a node's relaxation has no optimum, or its optimum is not a response"


def search_briefly(single: SingleLevel, program: Program, search: Search, seconds: float = _MOST_BRIEF_SECONDS) -> None:
    """Gives a program a few nodes of the global search, which may well prove it."""
    brief = search.view(search.form, clock=search.clock.portion(_BRIEF_SHARE_OF_TIME, at_most=seconds))
    if suits_own_tree(single, program, search):
        _search_own_tree(single, program, brief, report=True)
    else:
        _solve(single, program, brief, report=True, node_limit=_BRIEF_NODES)


def suits_own_tree(single: SingleLevel, program: Program, search: Search) -> bool:
    """True for an LP with the complementarity pairs of one follower, and nothing else."""
    if program.has_integers or program.indicators or single.objective_weights or single.merit_order_cuts:
        return False
    has_all_pairs = 0 < len(program.sos1) == len(single.pairs)
    return has_all_pairs and program.is_linear and len(single.conditions) == 1 and search.solver in (None, "highs")


def _search_own_tree(single: SingleLevel, program: Program, search: Search, *, report: bool) -> tuple[float, str]:
    """Hands over if a general solver gets further in fewer nodes, as its propagation does on loosely joined parts."""
    tree, limit = ComplementarityTree(single, program, search), _FIRST_NODE_LIMIT
    while True:
        bound = tree.run(limit, report=report)
        search.note("nodes", tree.nodes)
        if tree.nodes < limit or search.done:
            return bound, "the LP solver ran into numerical trouble"
        trial, reason = _solve(single, program, search, report=report, node_limit=limit // _OUR_NODES_PER_SOLVER_NODE)
        if search.done or search.objective - trial <= search.allowed_gap:
            return max(bound, trial), reason
        if trial > bound:
            _log.info("the general solver takes over after %d nodes", tree.nodes)
            final, reason = _solve(single, program, search, report=report)
            return max(trial, final), reason
        limit *= _NODE_LIMIT_GROWTH


def _has_penalties(problem: Structure) -> bool:
    """True if a follower's costs span so wide a range that SCIP's presolve takes distinct multipliers for equal."""
    for follower in problem.followers:
        costs = [abs(cost) for cost in follower.own_objective.linear.values()]
        if costs and max(costs) >= numerics.LARGEST_BIG_M * min(costs):
            return True
    return False


def _solve(
    single: SingleLevel, program: Program, search: Search, *, report: bool, node_limit: int | None = None
) -> tuple[float, str]:
    request: dict[str, Any] = {"node_limit": node_limit}
    if program.sos1 and _has_penalties(search.problem):
        request["cautious"] = True
    ending = solve_reformulation(search, program, partial(submit, single, search), report=report, **request)
    if ending.outcome is Outcome.UNBOUNDED:
        return -math.inf, ending.trouble
    if ending.is_closed or not ending.had_optimum:
        return ending.bound, ending.trouble
    reason = "the best point of the optimality conditions is not an optimal answer of the followers"
    if single.objective_weights:
        reason += "; Slater's condition may fail there"
    return ending.bound, reason
