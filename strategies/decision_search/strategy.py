"""The `decision-search` strategy: its rank, and the choice of method."""

from __future__ import annotations

import logging
import math
from dataclasses import dataclass

from bilevel import Strategy, Unsupported, numerics
from bilevel.toolkit import Kind, Level, Search, Structure

from .chains import ChainOracle, is_binary_chain
from .core.space import DecisionSpace, decision_variables, has_independent_followers
from .dominance import DominanceRule
from .enumeration import ImplicitEnumeration
from .evaluation import DecisionOracle
from .linear import LinearOracle, is_linear_given_decision
from .local_search import LocalSearch
from .optimistic import HeuristicOracle, OptimisticOracle, needs_only_its_solver
from .pessimistic import PessimisticOracle
from .simplicial.axes import axes_of
from .simplicial.branch_and_bound import SimplicialBranchAndBound
from .stationary import is_smooth_nonconvex_game, try_stationary_point
from .tables import table_oracle

_log = logging.getLogger(__name__)

_MOST_MATRIX_ENTRIES = 5_000_000

# Work is counted in warm-started LPs.
_WORK_OF_A_COLD_SOLVE = 50
_WORK_OF_THE_RESPONSE_ENGINE = 20
_MOST_WORK_TO_ENUMERATE = 1e9
_LOCAL_SEARCH_WORK = 3000
_FEWEST_LOCAL_EVALUATIONS = 60
_WORK_THAT_CALLS_FOR_A_LONG_SEARCH = 1e7
_FEWEST_IDLE_EVALUATIONS = 300
# Before an enumeration, local search only supplies a cutoff. It gets one evaluation for this many decisions.
_DECISIONS_PER_LOCAL_EVALUATION = 30

# Where the dominance rule covers every step, about this power of the number of decisions is evaluated.
_POWER_UNDER_DOMINANCE = 0.75

_RANK_BY_WORK = ((3e3, 58), (3e5, 48), (1e7, 25), (_MOST_WORK_TO_ENUMERATE, 6))
_RANK_BY_DIMENSION = {1: 55, 2: 50, 3: 35}
# The strategies that use the algebra gain nothing from the user's own solver, so this one leads if it can finish.
_RANK_WITH_THE_USERS_SOLVERS = 58
_MOST_WORK_TO_LEAD = 3e5
_RANK_WHERE_KKT_SUITS = 5
_RANK_WITHOUT_A_BOUND = 2
_HIGHEST_RANK_FOR_GENERAL_INTEGERS = 9
_HIGHEST_RANK_FOR_INTEGER_FOLLOWERS = 20
_HIGHEST_RANK_FOR_CHAINS = 9
# Above `value-function`, whose master is far quicker with an incumbent.
_RANK_FOR_NONCONVEX_GAMES = 12
# A few warm LPs are quicker than even the root of a MILP with this many binaries.
_MANY_DECISION_VARIABLES = 200
_RANK_FOR_FEW_STEPS_IN_A_LARGE_MODEL = 62
_MANY_QUADRATIC_VARIABLES = 8
_MOST_FOLLOWERS_TO_BISECT = 50


@dataclass(frozen=True)
class DecisionSearch(Strategy):
    """Tries the leader's decisions: nearby ones for a good point, then all for a proof, if they are few."""

    name = "decision-search"
    portable = True
    serves_pessimistic = True
    serves_simulators = True
    takes_reductions = True

    def assess(self, problem: Structure) -> float:
        if len(decision_variables(problem)) * len(problem.leader.rows) > _MOST_MATRIX_ENTRIES:
            raise Unsupported(f"the leader's decisions times its constraints exceed {_MOST_MATRIX_ENTRIES:,}")
        axes = axes_of(problem)
        if axes:
            return _RANK_BY_DIMENSION[len(axes)] if _suits_bisection(problem) else _RANK_WHERE_KKT_SUITS
        if is_smooth_nonconvex_game(problem):
            return _RANK_FOR_NONCONVEX_GAMES
        if not _has_exact_oracle(problem):
            return _RANK_WITHOUT_A_BOUND
        space = DecisionSpace(problem)
        work = _estimated_evaluations(problem, space) * _work_per_decision(problem, space)
        rank = next((rank for most, rank in _RANK_BY_WORK if work <= most), _RANK_WITHOUT_A_BOUND)
        if work <= _MOST_WORK_TO_LEAD and _has_only_users_solvers(problem, space):
            return _RANK_WITH_THE_USERS_SOLVERS
        if not has_independent_followers(problem):
            # Other strategies solve these whole, unless an integer follower leaves them only weak cuts.
            has_integer_follower = any(follower.kind is Kind.INTEGER for follower in problem.followers)
            return min(rank, _HIGHEST_RANK_FOR_INTEGER_FOLLOWERS if has_integer_follower else _HIGHEST_RANK_FOR_CHAINS)
        # Cuts and optimality conditions handle integer ranges, and integer followers, better than enumeration does.
        if not space.is_binary or not (space.lower < space.upper).any():
            return min(rank, _HIGHEST_RANK_FOR_GENERAL_INTEGERS)
        if any(follower.kind is Kind.INTEGER for follower in problem.followers):
            return min(rank, _HIGHEST_RANK_FOR_INTEGER_FOLLOWERS)
        is_large = len(space.variables) > _MANY_DECISION_VARIABLES
        return _RANK_FOR_FEW_STEPS_IN_A_LARGE_MODEL if is_large and work <= _RANK_BY_WORK[0][0] else rank

    def run(self, problem: Structure, search: Search) -> str | None:
        axes = axes_of(problem)
        if axes:
            _log.info("simplicial branch and bound in %d dimensions", len(axes))
            tree = SimplicialBranchAndBound(axes, search)
            reason = tree.run()
            search.note("cells", tree.simplices)
            if search.best is not None or search.done:
                return reason
        if is_smooth_nonconvex_game(problem) and try_stationary_point(search):
            return "in a nonconvex game this is a local optimum, with no bound; try 'value-function'"
        return _search_decisions(problem, search)


def _search_decisions(problem: Structure, search: Search) -> str | None:
    """Runs local search, and then the enumeration where it can finish. Returns why a gap may remain."""
    space = DecisionSpace(problem)
    size = _estimated_evaluations(problem, space)
    oracle, work = _choose_oracle(space, search)
    evaluations = max(_LOCAL_SEARCH_WORK // work, _FEWEST_LOCAL_EVALUATIONS)
    if not _has_exact_oracle(problem):
        LocalSearch(space, oracle, search, evaluations).run()
        return "these followers' reactions to each other, or shadow prices, leave only a local search; try 'kkt'"
    is_hopeless = numerics.exceeds_size_limit("enumeration", size * work, _MOST_WORK_TO_ENUMERATE, "LPs")
    # Under full dominance each step of the enumeration attacks the present response, which finds good points sooner.
    is_greedy = _has_only_users_solvers(problem, space) and DominanceRule(problem, space).is_restrictive.all()
    if is_greedy and not is_hopeless:
        _log.info("no local search, since the enumeration is greedy")
    elif space.is_binary and size * work > _WORK_THAT_CALLS_FOR_A_LONG_SEARCH:
        LocalSearch(space, oracle, search, max(evaluations, _FEWEST_IDLE_EVALUATIONS), persists=True).run()
    elif is_hopeless:
        LocalSearch(space, oracle, search, evaluations).run()
    elif size > 10 * _FEWEST_LOCAL_EVALUATIONS:
        LocalSearch(space, oracle, search, int(min(evaluations, size / _DECISIONS_PER_LOCAL_EVALUATION))).run()
    if is_hopeless:
        subject = f"about {size:.0e} decisions are" if space.is_finite else "continuous or unbounded decisions are"
        return f"{subject} too many to try, so there is no bound; try 'auto', or a tighter budget or bounds"

    _log.info("enumerating about %.0f decisions with %s", size, type(oracle).__name__)
    enumeration = ImplicitEnumeration(space, oracle, search, is_oracle_slow=work >= _WORK_OF_A_COLD_SOLVE)
    bound = enumeration.run()
    search.note("decisions_tried", enumeration.evaluations)
    if bound is None:
        return f"{enumeration.nodes:,} of about {size:,.0f} decisions were reached; allow more time"
    if bound == math.inf:
        search.prove_infeasible()
    search.prove_bound(bound)
    return "at some decision a follower, or the leader's choice among its responses, could not be solved to proof"


def _has_exact_oracle(problem: Structure) -> bool:
    return has_independent_followers(problem) or is_binary_chain(problem)


def _estimated_evaluations(problem: Structure, space: DecisionSpace) -> float:
    size = space.estimated_size()
    if _FEWEST_LOCAL_EVALUATIONS < size < math.inf and DominanceRule(problem, space).is_restrictive.all():
        return float(size**_POWER_UNDER_DOMINANCE)
    return size


def _choose_oracle(space: DecisionSpace, search: Search) -> tuple[DecisionOracle, int]:
    """Returns the quickest oracle that serves, and its work for one decision."""
    problem = search.problem
    work = _work_per_decision(problem, space)
    if not has_independent_followers(problem):
        is_exact = space.is_finite and is_binary_chain(problem)
        return (ChainOracle(space, search) if is_exact else HeuristicOracle(space, search)), work
    is_linear = is_linear_given_decision(problem, space)
    if problem.pessimistic:
        return PessimisticOracle(space, search, is_linear=is_linear), work
    if is_linear:
        return LinearOracle(space, search), work
    if not space.is_finite and all(follower.kind is Kind.CONVEX for follower in problem.followers):
        return HeuristicOracle(space, search), _WORK_OF_THE_RESPONSE_ENGINE
    oracle = OptimisticOracle(space, search)
    tables = table_oracle(problem, space, oracle)
    return (oracle, work) if tables is None else (tables, tables.work)


def _has_only_users_solvers(problem: Structure, space: DecisionSpace) -> bool:
    """True if a decision is evaluated by the functions of `solve_with` alone."""
    return not space.recourse and all(needs_only_its_solver(problem, follower) for follower in problem.followers)


def _work_per_decision(problem: Structure, space: DecisionSpace) -> int:
    if is_linear_given_decision(problem, space) or _has_only_users_solvers(problem, space):
        return 1
    return _WORK_OF_A_COLD_SOLVE * max(len(problem.followers), 1)


def _suits_bisection(problem: Structure) -> bool:
    """True for a few followers with many quadratic variables. Elsewhere the KKT conditions are as quick, and exact."""
    counts = [_count_quadratic_variables(follower) for follower in problem.followers]
    return sum(counts) >= _MANY_QUADRATIC_VARIABLES and len(counts) <= _MOST_FOLLOWERS_TO_BISECT and max(counts) > 1


def _count_quadratic_variables(follower: Level) -> int:
    products = [monomial for monomial in follower.own_objective.split(follower.own) if len(monomial) == 2]
    return len({j for monomial in products for j in monomial})
