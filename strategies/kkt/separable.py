"""A bound for problems in which, once the bills are rewritten, each nonlinear term has one variable.

Followers whose costs are sums over periods or goods give these. With many such terms and few rows to join them, the
convex hull of each variable's terms leaves almost no gap (Shapley and Folkman), where a general solver leaves much.
"""

import math
from collections import defaultdict

from bilevel.toolkit import Clock, Expr, Outcome, Program, Search
from bilevel.toolkit.algebra import Box, Monomial, is_convex, monomial_variables

from .candidates import polish
from .duality import in_single_variables
from .hulls import Hull
from .single_level import SingleLevel

_FEWEST_CURVES, _MOST_CURVES = 6, 5000
_SHARE_OF_TIME, _MOST_SECONDS = 0.5, 300.0
_MOST_ROUNDS, _MOST_STALLS, _WORTHWHILE_SHARE_OF_GAP = 40, 3, 0.1
_MOST_NODES = 2000


def bound_by_hulls(single: SingleLevel, box: Box, search: Search) -> None:
    """Refines the hulls while that closes the gap. Does nothing for other problems."""
    clock = search.clock.portion(_SHARE_OF_TIME, at_most=_MOST_SECONDS)
    if (found := _linearised(single, box, clock)) is None:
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
        gain, bound = relaxed.bound - bound, max(bound, relaxed.bound)
        is_stalled = not gain > _WORTHWHILE_SHARE_OF_GAP * min(search.objective - bound, abs(bound) / 100)
        if is_stalled or rounds.bit_count() == 1:
            polish(single, search, {j: relaxed.values[j] for j in single.program.variables})
        if (stalls := stalls + 1 if is_stalled else 0) >= _MOST_STALLS or search.done:
            return
        for hull in hulls:
            hull.refine(relaxed.values)


def _linearised(single: SingleLevel, box: Box, clock: Clock) -> tuple[Program, list[Hull]] | None:
    """The program with a new variable for each nonlinear term."""
    program = single.program.copy()
    if program.row_degree <= 1 and is_convex(program.objective, program.variables, box):
        return None
    exprs = [program.objective, *(row.body for row in program.rows)]
    if not len(set().union(*(expr.nonlinear.variables for expr in exprs))) >= _FEWEST_CURVES:
        return None
    if (plain := in_single_variables(single, exprs, clock)) is None:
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

    program.objective = linear(plain[0])
    program.rows = [row._replace(body=linear(body)) for row, body in zip(program.rows, plain[1:], strict=True)]
    program.sos1 += [(pair.slack, pair.multiplier) for pair in single.pairs]
    if not _FEWEST_CURVES <= len(terms) <= _MOST_CURVES or any(math.isinf(box[j][1] - box[j][0]) for j in terms):
        return None
    hulls = [Hull(j, box[j], own) for j, own in terms.items()]
    return (program, hulls) if all(not clock.expired and hull.is_finite for hull in hulls) else None
