"""What branch-and-cut accepts."""

import math
from dataclasses import dataclass

from bilevel import Strategy, Unsupported
from bilevel.toolkit import Kind, Row, Search, Structure

# SCIP takes numbers that agree to nine digits for equal. Near that, its proofs can be false.
_WIDEST_SPREAD = 1e8


@dataclass(frozen=True)
class BranchAndCut(Strategy):
    """Exact for mixed-integer linear problems in which followers' constraints hold only integers of other levels."""

    name = "branch-and-cut"
    takes_reductions = True
    portable = True

    cuts: bool = True
    """Use intersection and interdiction cuts. Without them the search is still exact, only slower."""

    def assess(self, problem: Structure) -> float:
        for level in problem.levels:
            objective = level.objective if level is problem.leader else level.stake
            for name, expr in ((level.objective_name, objective), *((row.name, row.body) for row in level.rows)):
                if expr.degree() > 1:
                    raise Unsupported(f"'{name}' is not linear")
            for row in level.rows:
                if _spread(row) > _WIDEST_SPREAD:
                    raise Unsupported(
                        f"'{row.name}' has coefficients that span over eight digits; round or rescale them"
                    )
        for follower in problem.followers:
            for j in follower.duals:
                raise Unsupported(f"'{problem.name(j)}' is a shadow price")
            for j in follower.influences:
                if not problem.variables[j].integer:
                    raise Unsupported(
                        f"'{problem.name(j)}' is continuous and appears in the constraints of '{follower.name}'"
                    )
        return 50 if any(follower.kind is Kind.INTEGER for follower in problem.followers) else 30

    def run(self, problem: Structure, search: Search) -> str | None:
        from .solving import solve

        return solve(problem, search, cuts=self.cuts)


def _spread(row: Row) -> float:
    """The largest coefficient over the smallest or, if all are whole, over their common divisor."""
    sizes = {abs(float(coefficient)) for coefficient in set(row.body.terms.values())} or {1.0}
    return max(sizes) / (math.gcd(*map(int, sizes)) if all(size.is_integer() for size in sizes) else min(sizes))
