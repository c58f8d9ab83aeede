"""The big-M MILP of a KKT system with linear rows, for problems that a short search on SOS1 sets leaves open.

Where strong duality has put the multipliers in the objective, OBBT under the incumbent's cutoff bounds them. With those
constants, and without the few pairs that still have none, the MILP is a relaxation, and its bound is valid.

With guessed constants it is a heuristic: its points are certified, and its bound is never used.
"""

import logging
import math
from functools import partial

import numpy as np

from bilevel import numerics
from bilevel._building.duality.multiplier_bounds import primal_dual_relaxation
from bilevel._building.obbt import LinearRelaxation
from bilevel._building.reformulations import solve_reformulation
from bilevel.toolkit import Clock, Expr, Outcome, Program, Search
from bilevel.toolkit.algebra import interval, is_convex

from .candidates import submit
from .forms.big_m import add_big_m_rows
from .forms.single_level import Pair, SingleLevel
from .presolve import usable_upper

_log = logging.getLogger(__name__)

# A guess is this many times the follower's largest cost, or limit. The second is for when the first leaves no point.
_GUESS_FACTORS = (100.0, 10_000.0)
_GUESS_NODES = 50
_GUESS_SHARE_OF_TIME = 0.25
_OBBT_SHARE_OF_TIME = 0.3
_MOST_SECONDS_FOR_EITHER = 30.0
_RELAXATION_SHARE_OF_TIME = 0.8
_LARGEST_SHARE_OF_PAIRS_LEFT_OUT = 0.3
_NEAR_THE_BOUND = 0.9
# OBBT runs again once a new incumbent has closed this share of the gap to the LP's bound, and the MILP has run
# as long as OBBT did.
_GAP_SHARE_FOR_A_RESTART = 0.5
_MOST_RESTARTS = 2


def suits_milp(single: SingleLevel, clock: Clock) -> bool:
    """True if the rows are linear, and the objective is convex and bounded below on them."""
    program = single.program
    if program.row_degree > 1 or program.objective.degree() > 2:
        return False
    if not (program.is_linear or is_convex(program.objective, program.variables, program.box())):
        return False
    least = _linear_underestimate(single)
    return math.isfinite(least.constant) and math.isfinite(LinearRelaxation(program, clock).minimum(least))


def has_all_constants(single: SingleLevel) -> bool:
    """True if each slack and multiplier has a bound that is small enough for a big-M row."""
    members = (j for pair in single.pairs for j in (pair.slack, pair.multiplier))
    return all(single.program.variables[j].upper <= numerics.LARGEST_BIG_M for j in members)


def multipliers_in_objective(single: SingleLevel) -> bool:
    """True if the objective holds a multiplier or a shadow price, so that a cutoff may bound them."""
    multipliers = {side.multiplier for conditions in single.conditions for side in conditions.sides}
    multipliers.update(j for follower in single.problem.followers for j in follower.duals)
    return not multipliers.isdisjoint(single.program.objective.variables)


def solve_with_guessed_constants(single: SingleLevel, search: Search) -> None:
    """Submits the points of a few nodes of the MILP. It proves nothing."""
    clock = search.clock.portion(_GUESS_SHARE_OF_TIME, at_most=_MOST_SECONDS_FOR_EITHER)
    cost, limit = _largest_cost_and_limit(single)
    for factor in _GUESS_FACTORS:
        program = single.program.copy()
        for pair in single.pairs:
            for j, size in ((pair.slack, limit), (pair.multiplier, cost)):
                if program.variables[j].upper > numerics.LARGEST_BIG_M:
                    program.restrict(j, 0.0, factor * size)
            _add_pair(program, pair)
        found = search.optimize(
            program,
            clock=clock,
            gap=search.gap / 2,
            cutoff=search.objective,
            node_limit=_GUESS_NODES,
            on_solution=partial(submit, single, search),
            should_stop=lambda: search.done,
        )
        _log.info("guessed big-M, factor %g: %s, objective %g", factor, found.outcome, found.objective)
        if found.values is not None:
            submit(single, search, found.values)
        if found.outcome is not Outcome.INFEASIBLE or search.best is not None:
            return


def solve_with_proven_constants(single: SingleLevel, search: Search) -> None:
    """Proves the bound of the MILP whose constants hold at all points that are as good as the incumbent."""
    most_restarts = 0 if has_all_constants(single) else _MOST_RESTARTS
    for restarts_left in range(most_restarts, -1, -1):
        if search.done or not _solve_within_cutoff(single, search, may_restart=restarts_left > 0):
            return


def tightened(single: SingleLevel, cutoff: float, clock: Clock) -> Program:
    """Returns the program with bounds on its pairs that hold at each KKT point whose objective is at most `cutoff`.

    One of a pair is positive only while the other is zero, so the LP holds the other at zero. A variable that some
    earlier LP has taken near its bound gets no LP of its own.
    """
    program, within_cutoff = single.program.copy(), single.program.copy()
    if math.isfinite(cutoff):
        within_cutoff.add_row(_linear_underestimate(single), upper=cutoff)
    relaxation = primal_dual_relaxation(within_cutoff, single.conditions, single.problem.box, clock)
    members = [pair.multiplier for pair in single.pairs] + [pair.slack for pair in single.pairs]
    partners = [pair.slack for pair in single.pairs] + [pair.multiplier for pair in single.pairs]
    reached = np.zeros(len(members))
    for k, (j, partner) in enumerate(zip(members, partners, strict=True)):
        variable = program.variables[j]
        if reached[k] >= _NEAR_THE_BOUND * variable.upper or program.variables[partner].upper <= 0:
            continue
        most = max(usable_upper(relaxation.maximum(Expr.variable(j), zeros=[partner])), variable.lower)
        program.restrict(j, 0.0, most)
        relaxation.restrict(j, 0.0, most)
        values = relaxation.last_optimum(members)
        if values is not None:
            is_partner_zero = np.roll(values, len(single.pairs)) <= numerics.EPSILON
            reached = np.maximum(reached, np.where(is_partner_zero, values, 0.0))
    return program


def _solve_within_cutoff(single: SingleLevel, search: Search, *, may_restart: bool) -> bool:
    """Runs OBBT and the relaxation once. Returns True if it stopped because a better cutoff is worth a restart."""
    incumbent = search.objective
    cutoff = incumbent + search.allowed_gap if math.isfinite(incumbent) else math.inf
    started = search.clock.elapsed
    program = tightened(single, cutoff, search.clock.portion(_OBBT_SHARE_OF_TIME, at_most=_MOST_SECONDS_FOR_EITHER))
    earliest_restart = 2 * search.clock.elapsed - started
    least = LinearRelaxation(program, search.clock).minimum(_linear_underestimate(single))
    left_out = sum(not _add_pair(program, pair) for pair in single.pairs)
    _log.info("OBBT under the cutoff %g leaves %d of %d pairs without a constant", cutoff, left_out, len(single.pairs))
    if left_out > _LARGEST_SHARE_OF_PAIRS_LEFT_OUT * len(single.pairs) or search.objective > incumbent:
        return False
    search.note("pairs_left_out_of_the_milp", left_out)
    worthwhile = math.inf if math.isinf(incumbent) else incumbent - _GAP_SHARE_FOR_A_RESTART * (incumbent - least)

    def should_restart() -> bool:
        return may_restart and search.objective < worthwhile and search.clock.elapsed > earliest_restart

    limited = search.view(search.form, clock=search.clock.portion(_RELAXATION_SHARE_OF_TIME if left_out else 1.0))
    on_point = partial(submit, single, search)
    ending = solve_reformulation(
        limited, program, on_point, report=True, should_stop=should_restart, is_exact=not left_out
    )
    return ending.outcome is Outcome.STOPPED and should_restart()


def _add_pair(program: Program, pair: Pair) -> bool:
    """States the pair's complementarity with the bounds in `program`. False if they are too large for that."""
    slack, multiplier = (program.variables[j].upper for j in (pair.slack, pair.multiplier))
    if min(slack, multiplier) <= 0:
        return True
    if max(slack, multiplier) > numerics.LARGEST_BIG_M:
        return False
    add_big_m_rows(program, pair, slack, multiplier)
    return True


def _linear_underestimate(single: SingleLevel) -> Expr:
    """The objective with its nonlinear terms at their least."""
    objective = single.program.objective
    least = interval(objective.nonlinear, single.program.box() | single.problem.box)[0]
    return objective - objective.nonlinear + least


def _largest_cost_and_limit(single: SingleLevel) -> tuple[float, float]:
    """The largest finite magnitudes of the followers' marginal costs and of their slacks. Each is at least 1."""
    box = single.program.box() | single.problem.box

    def largest(exprs: list[Expr]) -> float:
        sizes = (abs(number) for expr in exprs for number in (*interval(expr, box), expr.constant))
        return max([1.0, *filter(math.isfinite, sizes)])

    costs = [slope for conditions in single.conditions for slope in conditions.objective_gradient.values()]
    return largest(costs), largest([pair.side.slack for pair in single.pairs])
