"""One row a follower: its duality gap is at most zero. There is nothing to branch on, but the row may be nonconvex.

Spatial branching cannot settle a product with an unbounded factor, so a follower whose row holds
one also gets special ordered sets.
"""

from collections import defaultdict

from bilevel import numerics
from bilevel.toolkit import Expr, Level, Program
from bilevel.toolkit.optimality import duality_gap, has_dual

from .context import Context
from .pair_bounds import with_proven_bounds
from .single_level import Pair, SingleLevel


def complete(single: SingleLevel, context: Context) -> Program:
    """Adds, for each follower, the row "sum of slack * multiplier <= 0", as the duality gap where it has one."""
    program = with_proven_bounds(single, context.clock_for_bounds)
    pairs_of: dict[Level, list[Pair]] = defaultdict(list)
    for pair in single.pairs:
        pairs_of[pair.conditions.follower].append(pair)
    box = program.box()
    for follower, pairs in pairs_of.items():
        if follower not in single.objective_weights and has_dual(pairs[0].conditions):
            gap = duality_gap(pairs[0].conditions)
        else:
            gap = Expr.sum(Expr.variable(pair.slack) * Expr.variable(pair.multiplier) for pair in pairs)
        program.add_row(gap, upper=0.0, name=f"{follower.name}.strong_duality")
        if any(abs(end) > numerics.LARGEST_BIG_M for j in gap.nonlinear.variables for end in box[j]):
            program.sos1 += [(pair.slack, pair.multiplier) for pair in pairs]
    context.note("pairs_backed_by_sos1", len(program.sos1))
    return program
