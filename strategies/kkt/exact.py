"""The global search on a complementarity form."""

import math
from collections.abc import Iterable
from functools import partial

from bilevel.toolkit import Outcome, Program, Search

from .branching import Tree
from .candidates import offer
from .single_level import SingleLevel
from .unbounded import pieces_with_a_floor, with_zeros

# The second serves where the solver's optimum leans on its tolerance, and so fails the certificate.
_TOLERANCES = (None, 1e-9)
_FIRST_TRIAL, _TRIAL_GROWTH, _TRIAL_HANDICAP = 600, 6, 6
_BRIEF_NODES, _BRIEF_SHARE_OF_TIME, _MOST_BRIEF_SECONDS = 1500, 0.3, 10.0


def search_globally(single: SingleLevel, program: Program, search: Search, *, proves: bool) -> tuple[float, str]:
    """Returns the least value of `program` that was not ruled out, and why the search stopped."""
    pieces: Iterable[list[int] | None] = [[]]
    if single.program.is_linear:
        pieces = pieces_with_a_floor(single, search)
    method = _search_own_tree if _suits_own_tree(single, program, search) else _solve
    bound, reason = math.inf, ""
    for zeros in pieces:
        if zeros is None or search.clock.expired:
            return -math.inf, "the relaxation is unbounded"
        piece_bound, trouble = method(single, with_zeros(program, zeros), search, report=proves and not zeros)
        bound, reason = min(bound, piece_bound), reason or trouble
    return bound, reason


def search_briefly(single: SingleLevel, program: Program, search: Search) -> None:
    """A first try at a nonlinear program, which may well prove it."""
    brief = search.view(search.form, clock=search.clock.portion(_BRIEF_SHARE_OF_TIME, at_most=_MOST_BRIEF_SECONDS))
    if (bound := _solve(single, program, brief, report=True, node_limit=_BRIEF_NODES)[0]) < math.inf:
        search.prove_bound(bound)


def _suits_own_tree(single: SingleLevel, program: Program, search: Search) -> bool:
    only_pairs = 0 < len(program.sos1) == len(single.pairs) and not (
        program.has_integers or single.weights or single.cuts
    )
    return only_pairs and program.is_linear and len(single.conditions) == 1 and search.solver in (None, "highs")


def _search_own_tree(single: SingleLevel, program: Program, search: Search, *, report: bool) -> tuple[float, str]:
    """Hands over if a general solver gets further in fewer nodes, as its propagation does on loosely joined parts."""
    tree, limit = Tree(single, program, search), _FIRST_TRIAL
    while True:
        bound = tree.run(limit, report=report)
        search.note("nodes", tree.nodes)
        if tree.nodes < limit or search.done:
            return bound, "the LP solver ran into numerical trouble"
        trial, reason = _solve(single, program, search, report=report, node_limit=limit // _TRIAL_HANDICAP)
        if search.done or search.objective - trial <= search.allowed_gap:
            return max(bound, trial), reason
        if trial > bound:
            final, reason = _solve(single, program, search, report=report)
            return max(trial, final), reason
        limit *= _TRIAL_GROWTH


def _solve(
    single: SingleLevel, program: Program, search: Search, *, report: bool, node_limit: int | None = None
) -> tuple[float, str]:
    bound, reason = -math.inf, ""
    for tolerance in _TOLERANCES:
        found = search.optimize(
            program,
            gap=search.gap / 2,
            absolute_gap=search.allowed_gap / 2 if search.best is not None else 0.0,
            cutoff=search.objective,
            tolerance=tolerance,
            node_limit=node_limit,
            on_solution=partial(offer, single, search),
            on_bound=search.prove_bound if report else None,
            should_stop=lambda: search.solved,
        )
        if found.values is not None:
            offer(single, search, found.values)
        if found.outcome is Outcome.UNBOUNDED:
            return -math.inf, "the objective appears to be unbounded; finite bounds on the variables would settle it"
        if found.outcome is Outcome.FAILED:
            return bound, reason or "the solver ran into numerical trouble"
        if found.bound < math.inf or tolerance is None:
            bound = max(bound, found.bound)
        if found.outcome is not Outcome.OPTIMAL or (
            search.best is not None and search.objective - bound <= search.allowed_gap
        ):
            return bound, reason
        reason = "the best point of the optimality conditions is not an optimal answer of the followers"
        if single.weights:
            reason += "; Slater's condition may fail there"
    return bound, reason
