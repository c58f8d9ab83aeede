"""Solves master problems, with the settings and checks that make the solver's bound trustworthy."""

import math
from dataclasses import replace

from bilevel import numerics
from bilevel.toolkit import Outcome, Program, Search, Solution, Structure
from bilevel.toolkit.algebra import typical_coefficient

_FEW_NODES = 200
_WIDENING_FACTOR = 30.0
_MOST_WIDENINGS = 4
_SLOW_HEURISTICS = "alns crossover gins indicatordiving mpec multistart nlpdiving rens rins undercover"
_SETTINGS = {
    "scip": {
        # This cuts off optima at a fine tolerance.
        "misc/usesymmetry": 0,
        # These cost more than they find.
        **{f"heuristics/{name}/freq": -1 for name in _SLOW_HEURISTICS.split()},
        "heuristics/subnlp/freq": 0,
    }
}


class MasterSolver:
    """Solves programs over the problem's variables globally, with the incumbent as the cutoff.

    Attributes:
        node_limit: For each solve. The caller raises it.
        unbounded_variables: Those whose range is not known to be finite.
    """

    def __init__(self, problem: Structure, search: Search, node_limit: int, *, cutoff: bool = True) -> None:
        self._problem = problem
        self._search = search
        self._uses_cutoff = cutoff
        self.node_limit = node_limit
        self.unbounded_variables = [j for j, (low, high) in problem.box.items() if math.isinf(high - low)]
        numbers = [end for span in problem.box.values() for end in span]
        for level in problem.levels:
            numbers += [side / typical_coefficient(row.body) for row in level.rows for side in (row.lower, row.upper)]
        self._size_of_data = max([1.0, *(abs(number) for number in numbers if math.isfinite(number))])
        self._widenings = 0

    def solve(self, program: Program) -> Solution:
        """Looks for a point better than the incumbent. The outcome `UNBOUNDED` proves nothing."""
        found = self._optimize(program)
        # SCIP takes 1e20 for infinity, and calls the best point short of it optimal.
        values = found.values or {}
        if any(abs(values.get(j, 0.0)) > numerics.LARGEST_FINITE for j in self.unbounded_variables):
            return Solution(Outcome.UNBOUNDED)
        return found

    def solve_within_artificial_bounds(self, program: Program) -> Solution:
        """Solves with made-up bounds on the unbounded variables. It finds points, and proves nothing."""
        reach = self._size_of_data * _WIDENING_FACTOR ** (self._widenings + 1)
        reach = float(math.ceil(min(reach, numerics.LARGEST_FINITE)))
        boxed = program.copy()
        for j in program.variables.keys() & self.unbounded_variables:
            boxed.restrict(j, -reach, reach)
        return replace(self._optimize(boxed), bound=-math.inf)

    def widen_artificial_bounds(self) -> bool:
        """Widens them, and returns False once they are as wide as solvers can take."""
        self._widenings += 1
        return self._widenings < _MOST_WIDENINGS

    def solve_without_gap(self, program: Program) -> Solution:
        """Solves with no gap and no cutoff, in a few nodes."""
        tolerance = numerics.NONLINEAR_TOLERANCE
        return self._search.optimize(program, tolerance=tolerance, node_limit=_FEW_NODES, settings=_SETTINGS)

    def _cutoff(self, program: Program) -> float:
        search = self._search
        best = search.best
        if best is None or not self._uses_cutoff:
            return math.inf
        # Far out, SCIP wrongly finds nothing below a cutoff. Without one, the incumbent exposes such a claim.
        if any(abs(best[j]) > numerics.LARGEST_BIG_M for j in self.unbounded_variables):
            return math.inf
        if program.is_linear or all(variable.integer for variable in self._problem.variables):
            return search.objective
        # Spatial branching spends most of its nodes on the last digits, and only a cutoff prunes them.
        return search.objective - search.allowed_gap / 2

    def _optimize(self, program: Program) -> Solution:
        search = self._search
        has_incumbent = search.best is not None
        return search.optimize(
            program,
            # Without an incumbent, time is kept back to make one from the master's point.
            clock=search.clock if has_incumbent else search.clock.portion(0.8),
            gap=search.gap / 4,
            absolute_gap=search.allowed_gap / 2 if has_incumbent else 0.0,
            cutoff=self._cutoff(program),
            tolerance=numerics.NONLINEAR_TOLERANCE,
            node_limit=self.node_limit,
            settings=_SETTINGS,
        )
