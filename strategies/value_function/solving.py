"""Solves master problems so that the solver's answer can be trusted."""

import math
from dataclasses import replace

from bilevel.toolkit import Outcome, Program, Search, Solution, Structure
from bilevel.toolkit.algebra import typical_coefficient

from .master import TOLERANCE

_FEW_NODES = 200
_GROWTH, _MOST_WIDENINGS = 30.0, 4
# SCIP takes 1e20 for infinity, and calls the best point short of it optimal.
_ENDLESS = 1e9
_FAR = 1e5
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


class Solver:
    """Where the objective may have no limit, it works within a horizon that can be widened."""

    def __init__(self, problem: Structure, search: Search, nodes: int) -> None:
        self._problem, self._search, self.nodes = problem, search, nodes
        self.open = [j for j, (low, high) in problem.box.items() if math.isinf(high - low)]
        ends = [end for span in problem.box.values() for end in span]
        rows = (row for level in problem.levels for row in level.rows)
        ends += [end / typical_coefficient(row.body) for row in rows for end in (row.lower, row.upper)]
        self._size = max([1.0, *(abs(end) for end in ends if math.isfinite(end))])
        self._widenings = 0

    def widen(self) -> bool:
        """False once the horizon is as far as solvers can work."""
        self._widenings += 1
        return self._widenings < _MOST_WIDENINGS

    def solve(self, program: Program) -> Solution:
        """Looks for a point better than the incumbent. UNBOUNDED means that the horizon was reached."""
        found = self._optimize(program)
        far = any(abs((found.values or {}).get(j, 0.0)) > _ENDLESS for j in self.open)
        return Solution(Outcome.UNBOUNDED) if far else found

    def solve_within_horizon(self, program: Program) -> Solution:
        """With made-up bounds on the open ranges. It finds points, and proves nothing."""
        boxed = program.copy()
        for j in program.variables.keys() & self.open:
            boxed.restrict(j, -self._horizon, self._horizon)
        return replace(self._optimize(boxed), bound=-math.inf)

    def solve_closely(self, program: Program) -> Solution:
        """With no gap and no cutoff, in a few nodes."""
        return self._search.optimize(program, tolerance=TOLERANCE, node_limit=_FEW_NODES, settings=_SETTINGS)

    @property
    def _horizon(self) -> float:
        return float(math.ceil(min(self._size * _GROWTH ** (self._widenings + 1), _ENDLESS)))

    @property
    def _incumbent_is_far(self) -> bool:
        """Far out, SCIP wrongly finds nothing below a cutoff. Without one, the incumbent exposes such a claim."""
        best = self._search.best
        return best is not None and any(abs(best[j]) > _FAR for j in self.open)

    def _optimize(self, program: Program) -> Solution:
        search = self._search
        has_point = search.best is not None
        # Spatial branching spends most of its nodes on the last digits, and only a cutoff prunes them.
        spatial = not program.is_linear and not all(v.integer for v in self._problem.variables)
        return search.optimize(
            program,
            # Without a point, time is kept back to make one from the master's.
            clock=search.clock if has_point else search.clock.portion(0.8),
            gap=search.gap / 4,
            absolute_gap=search.allowed_gap / 2 if has_point else 0.0,
            cutoff=math.inf if self._incumbent_is_far else search.objective - spatial * search.allowed_gap / 2,
            tolerance=TOLERANCE,
            node_limit=self.nodes,
            settings=_SETTINGS,
        )
