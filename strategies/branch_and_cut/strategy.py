"""The `branch-and-cut` strategy: which problems it accepts."""

import math
from dataclasses import dataclass, replace

from bilevel import Strategy, Unsupported
from bilevel.toolkit import Kind, Level, Row, Search, Structure

# SCIP takes numbers that agree to nine digits for equal. Near that, its proofs can be false.
_WIDEST_COEFFICIENT_RANGE = 1e8


@dataclass(frozen=True)
class BranchAndCut(Strategy):
    """Exact for mixed-integer linear problems in which followers' constraints hold only integers of other levels."""

    name = "branch-and-cut"
    takes_reductions = True
    portable = True

    cuts: bool = True
    """Use intersection and interdiction cuts. Without them the search is still exact, only slower."""
    accelerations: bool = True
    """Without them there is no presolve, propagation, decomposition or heuristic, and only integer points are cut."""

    def assess(self, problem: Structure) -> float:
        for level in problem.levels:
            _require_linear(level, is_leader=level is problem.leader)
        for follower in problem.followers:
            if follower.duals:
                raise Unsupported(f"'{problem.name(next(iter(follower.duals)))}' is a shadow price")
            for j in follower.linking_variables:
                if not problem.variables[j].integer:
                    raise Unsupported(
                        f"'{problem.name(j)}' is continuous and appears in the constraints of '{follower.name}'"
                    )
        return 50 if any(follower.kind is Kind.INTEGER for follower in problem.followers) else 30

    def textbook(self) -> "BranchAndCut":
        """Returns plain branch-and-cut, with intersection cuts from the follower's responses."""
        return replace(self, accelerations=False)

    def run(self, problem: Structure, search: Search) -> str | None:
        from .solving import solve  # It loads SciPy.

        return solve(problem, search, cuts=self.cuts, accelerations=self.accelerations)


def _require_linear(level: Level, *, is_leader: bool) -> None:
    objective = level.objective if is_leader else level.own_objective
    if objective.degree() > 1:
        raise Unsupported(f"'{level.objective_name}' is not linear")
    for row in level.rows:
        if row.body.degree() > 1:
            raise Unsupported(f"'{row.name}' is not linear")
        if _coefficient_range(row) > _WIDEST_COEFFICIENT_RANGE:
            raise Unsupported(f"'{row.name}' has coefficients that span over eight digits; round or rescale them")


def _coefficient_range(row: Row) -> float:
    """The largest coefficient over the smallest or, if all are integers, over their greatest common divisor."""
    sizes = {abs(float(coefficient)) for coefficient in set(row.body.terms.values())} or {1.0}
    if all(size.is_integer() for size in sizes):
        return max(sizes) / math.gcd(*map(int, sizes))
    return max(sizes) / min(sizes)
