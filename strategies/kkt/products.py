"""Linearizes the products that strong duality leaves, and tightens them by the reformulation-linearization technique.

RLT multiplies a linear equation a'v = b by a variable u. The new row says nothing new, but it
is linear in the products u v_j, and ties their relaxations together.
"""

import logging

from bilevel._building.linearization import common_partners, integer_span, linearize, product_partners
from bilevel._building.networks import has_integer_vertices
from bilevel.toolkit import Expr, Kind, Level, Program, Row, Structure

from .forms.single_level import SingleLevel

_log = logging.getLogger(__name__)


def linearize_products(single: SingleLevel) -> int:
    """Makes the KKT system linear in place, if each of its products has a factor that is, or may be taken as, integer.

    Returns:
        How many products were linearized: 0 if some nonlinear term would remain, in which case nothing is changed.
    """
    problem, program = single.problem, single.program.copy()
    if program.is_linear:
        return 0
    exprs = (program.objective, *(row.body for row in program.rows))
    in_products = set().union(*(expr.nonlinear.variables for expr in exprs))
    seen = {j for follower in problem.followers for j in follower.parameters}
    for follower in problem.followers:
        is_unseen = follower.own.isdisjoint(seen)
        if is_unseen and not follower.own.isdisjoint(in_products) and _best_response_is_integer(problem, follower):
            for j in follower.own & in_products:
                program.variables[j] = program.variables[j]._replace(integer=True)
    if not program.has_integers:
        return 0
    box = program.box() | problem.box
    for j, variable in program.variables.items():
        if variable.integer and j in in_products:
            program.restrict(j, *integer_span(box[j]))
    program.rows += rlt_rows(program)
    count = linearize(program, box, indicators=False)
    if not program.is_linear:
        return 0
    _log.info("linearized %d products", count)
    single.program = program
    return count


def _best_response_is_integer(problem: Structure, follower: Level) -> bool:
    """True if the leader's favourite among the optimal responses may be taken as a vertex, and vertices are integer.

    The optimal responses of a linear follower are a face of its feasible set. If only the leader's objective depends
    on them, and linearly, then a vertex of that face is among the best.
    """
    goal, coupling_rows = problem.leader_terms[follower]
    if follower.kind is not Kind.LINEAR or coupling_rows or goal.degree(follower.own) > 1:
        return False
    return has_integer_vertices(problem, follower)


def rlt_rows(program: Program) -> list[Row]:
    """Returns each linear equation times each variable, where the program already holds all the resulting products."""
    partners = product_partners(program)
    return [
        Row((row.body - row.lower) * Expr.variable(j), 0.0, 0.0, f"{row.name}.rlt")
        for row in program.rows
        for j in common_partners(row, partners)
    ]
