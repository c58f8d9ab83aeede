"""Best-first branch and bound on the complementarity pairs of a linear program (after Bard and Moore 1990).

A node holds some slacks and some multipliers at zero. It is stored as one mask: the pairs' slacks, then their
multipliers.
"""

import math

import numpy as np

from bilevel import numerics
from bilevel._building.best_first import BestFirstQueue
from bilevel.toolkit import Outcome, Program, Search

from .candidates import submit
from .forms.single_level import SingleLevel
from .node_programs import Mask, NodeOptimum, NodePrograms, WholeNodeProgram
from .steps import NodeReporter

_NODES_BETWEEN_DIVES = 10
_MOST_DIVE_STEPS = 8
_MOST_FAILED_LPS = 1000


class ComplementarityTree:
    """The search tree. It can be run again with a higher node limit.

    Without `accelerations` it has no warm LPs, no dives, no penalties and no reduced-cost fixing.
    """

    def __init__(self, single: SingleLevel, program: Program, search: Search, *, accelerations: bool = True) -> None:
        self._single = single
        self._search = search
        self._dives = accelerations
        self._programs: NodePrograms | WholeNodeProgram
        self._reporter: NodeReporter | None = None
        if accelerations:
            self._programs = NodePrograms(single, program, search.clock)
        else:
            self._programs = WholeNodeProgram(single, program, search)
            self._reporter = None if search.tracer is None else NodeReporter(single, search.tracer)
        self._pairs = len(single.pairs)
        self._queue = BestFirstQueue[bytes](search, gap_share=0.5, newest_first=True)
        self._failed_lps = 0
        members = [*(pair.slack for pair in single.pairs), *(pair.multiplier for pair in single.pairs)]
        self._push(-math.inf, np.array([program.variables[j].upper == 0 for j in members]))

    @property
    def nodes(self) -> int:
        """How many have been solved."""
        return self._queue.nodes

    def run(self, node_limit: float, *, report: bool) -> float:
        """Searches until `nodes` reaches the limit, and returns the dual bound. With `report`, it proves it too."""
        for bound, packed in self._queue.select(node_limit, report=report):
            zeros = np.unpackbits(np.frombuffer(packed, dtype=np.uint8), count=2 * self._pairs).astype(bool)
            self._solve_node(bound, zeros, dive=self._dives and self.nodes % _NODES_BETWEEN_DIVES == 1)
        return self._queue.bound

    def _push(self, bound: float, zeros: Mask, *more_zeros: int) -> None:
        child = zeros.copy()
        child[list(more_zeros)] = True
        self._queue.push(bound, np.packbits(child).tobytes())

    def _solve_node(self, parent_bound: float, zeros: Mask, *, dive: bool) -> None:
        programs, search = self._programs, self._search
        # These are views, so a change to them shows in `zeros`.
        zero_slacks, zero_multipliers = zeros[: self._pairs], zeros[self._pairs :]
        node = programs.relax(zero_slacks, zero_multipliers)
        if isinstance(node, Outcome):
            self._branch_without_an_lp(parent_bound, zeros, node)
            return
        if node.objective >= search.objective:
            if self._reporter:
                self._reporter.pruned(zeros, node)
            return
        if dive:
            self._dive(node)
        free_in_the_lp = ~zero_multipliers
        while node.objective < search.objective:
            # Reduced-cost fixing: where a zero slack costs too much, the multiplier is zero.
            zero_multipliers |= ~zero_slacks & (node.objective + node.penalties >= search.objective)
            duals = programs.duals(node, zero_multipliers)
            if isinstance(duals, Outcome):
                self._branch_without_an_lp(node.objective, zeros, duals)
                return
            multipliers = programs.multipliers(duals)
            if not programs.are_independent and multipliers[zero_multipliers & free_in_the_lp].any():
                self._push(node.objective, zeros)
                return
            violations = np.where(zero_multipliers, 0.0, multipliers) * node.slacks
            if not violations.any():
                submit(self._single, search, programs.point(node, duals))
                self._queue.set_aside(node.objective)
                if self._reporter:
                    self._reporter.complementary(zeros, node)
                return
            pair = int(violations.argmax())
            if self._reporter:
                self._reporter.branched(zeros, node, pair, multipliers[pair])
            self._push(node.objective + node.penalties[pair], zeros, pair)
            if not programs.are_independent:
                self._push(node.objective, zeros, self._pairs + pair)
                return
            # The other child has the same first LP, so it is solved at once.
            zero_multipliers[pair] = True

    def _branch_without_an_lp(self, bound: float, zeros: Mask, outcome: Outcome) -> None:
        """Splits a node whose LP defeats the solver on any open pair, since its halves seldom do."""
        if outcome is Outcome.INFEASIBLE:
            if self._reporter:
                self._reporter.infeasible(zeros)
            return
        open_pairs = np.flatnonzero(~(zeros[: self._pairs] | zeros[self._pairs :]))
        self._failed_lps += 1
        if outcome is Outcome.STOPPED or not len(open_pairs) or self._failed_lps > _MOST_FAILED_LPS:
            self._queue.set_aside(bound)
            return
        if self._reporter:
            self._reporter.branched_blindly(zeros, outcome, open_pairs[0])
        self._push(bound, zeros, open_pairs[0])
        self._push(bound, zeros, self._pairs + open_pairs[0])

    def _dive(self, node: NodeOptimum) -> None:
        """Makes each constraint with a positive multiplier active, finds multipliers again, and repeats if it helps."""
        programs, best = self._programs, None
        for _ in range(_MOST_DIVE_STEPS):
            duals = programs.duals(node, np.zeros(self._pairs, dtype=bool))
            if isinstance(duals, Outcome):
                break
            active = programs.multipliers(duals) > 0
            found = programs.relax(active, ~active)
            if isinstance(found, Outcome) or (best is not None and found.objective > best.objective - numerics.EPSILON):
                break
            node = best = found
            best_active = active
        if best is not None and best.objective < self._search.objective - numerics.EPSILON * abs(best.objective):
            duals = programs.duals(best, ~best_active)
            if not isinstance(duals, Outcome):
                submit(self._single, self._search, programs.point(best, duals))
