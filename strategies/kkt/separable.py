"""A dual bound for problems in which, once bilinear terms are replaced, each nonlinear term has one variable.

Followers whose costs are sums over periods or goods give these. With many such terms and few rows to join them, the
convex hull of each variable's terms leaves almost no gap (Shapley and Folkman), where a general solver leaves much.
"""

import math
from collections import defaultdict

from bilevel import numerics
from bilevel.toolkit import Clock, Expr, Outcome, Program, Search
from bilevel.toolkit.algebra import Box, Monomial, is_convex, monomial_variables

from .bilinear import in_single_variables
from .candidates import optimize_active_set
from .forms.single_level import SingleLevel
from .hulls import Hull

_FEWEST_HULLS = 6
_MOST_HULLS = 5000
_SHARE_OF_TIME = 0.5
_MOST_SECONDS = 300.0
_MOST_ROUNDS = 40
# A round stalls unless it closes this share of the gap.
_WORTHWHILE_SHARE_OF_GAP = 0.1
_MOST_STALLS = 3
_MOST_NODES = 2000


def bound_by_hulls(single: SingleLevel, box: Box, search: Search) -> None:
    """Refines the hulls while that closes the gap. Does nothing for other problems."""
    clock = search.clock.portion(_SHARE_OF_TIME, at_most=_MOST_SECONDS)
    found = _linearised(single, box, clock)
    if found is None:
        return
    linear, hulls = found
    search.note("curves_enclosed", len(hulls))
    bound, stalls = -math.inf, 0
    for rounds in range(1, _MOST_ROUNDS):
        program = linear.copy()
        for hull in hulls:
            hull.add_to(program)
        relaxed = search.optimize(
            program, clock=clock, gap=search.gap / 10, node_limit=_MOST_NODES, should_stop=lambda: search.solved
        )
        if relaxed.outcome not in (Outcome.OPTIMAL, Outcome.STOPPED):
            return
        search.prove_bound(relaxed.bound)
        if relaxed.values is None or search.done or clock.expired:
            return
        gain = relaxed.bound - bound
        bound = max(bound, relaxed.bound)
        is_stalled = not gain > _WORTHWHILE_SHARE_OF_GAP * min(search.objective - bound, abs(bound) / 100)
        is_power_of_two = rounds.bit_count() == 1
        if is_stalled or is_power_of_two:
            optimize_active_set(single, search, {j: relaxed.values[j] for j in single.program.variables})
        stalls = stalls + 1 if is_stalled else 0
        if stalls >= _MOST_STALLS or search.done:
            return
        for hull in hulls:
            hull.refine(relaxed.values)


def _linearised(single: SingleLevel, box: Box, clock: Clock) -> tuple[Program, list[Hull]] | None:
    """Returns the program with a new variable for each nonlinear term, and the hulls that enclose those."""
    program = single.program.copy()
    if program.row_degree <= 1 and is_convex(program.objective, program.variables, box):
        return None
    exprs = [program.objective, *(row.body for row in program.rows)]
    if len(set().union(*(expr.nonlinear.variables for expr in exprs))) < _FEWEST_HULLS:
        return None
    univariate = in_single_variables(single, exprs, clock)
    if univariate is None:
        return None
    terms: dict[int, dict[Monomial, int]] = defaultdict(dict)

    def linear(expr: Expr) -> Expr:
        parts = expr.linear
        for monomial, coefficient in expr.nonlinear.terms.items():
            (j,) = monomial_variables(monomial)
            if monomial not in terms[j]:
                terms[j][monomial] = program.add_variable("term")
            parts[terms[j][monomial]] = coefficient
        return Expr.affine(parts, expr.constant)

    objective, *bodies = univariate
    program.objective = linear(objective)
    program.rows = [row._replace(body=linear(body)) for row, body in zip(program.rows, bodies, strict=True)]
    program.sos1 += [(pair.slack, pair.multiplier) for pair in single.pairs]
    if numerics.exceeds_size_limit("hulls", len(terms), _MOST_HULLS, "nonlinear variables"):
        return None
    if len(terms) < _FEWEST_HULLS or any(math.isinf(box[j][1] - box[j][0]) for j in terms):
        return None
    hulls = [Hull(j, box[j], own) for j, own in terms.items()]
    return (program, hulls) if all(not clock.expired and hull.is_finite for hull in hulls) else None
