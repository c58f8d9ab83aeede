"""Solves a problem block by block, where no row, term or follower's part joins the blocks.

The leader's objective is then a sum over the blocks, and the bilevel-feasible set is their product. So the optimum
is the sum of the blocks' optima, and a sum of their dual bounds is a dual bound. One search tree for the whole would
need about the product of the blocks' nodes.
"""

import logging
import math
from collections.abc import Iterable, Sequence
from dataclasses import replace
from itertools import chain

from ..._building.components import connected_components, independent_parts
from ...algebra.expr import Expr, Point, monomial_variables
from ...algebra.program import Row
from ...model.hints import Hints
from ...model.structure import Level, Structure
from ...reductions.chain import INDEPENDENT_BLOCKS
from ..core.search import Search
from ..core.setups import DEFAULT
from ..core.state import BoundSource
from ..plugins.assessing import assessments, exact_ranks
from .local import Member
from .running import run_portfolio

_log = logging.getLogger(__name__)

# Each block pays for a presolve and for certificates, so small ones are bundled.
_MOST_BLOCKS = 32
_FEWEST_VARIABLES = 12
_HIGHEST_GENERAL_RANK = 100
_FIRST_SECONDS = 10.0
_SHARE_OF_GAP = 0.5


def solve_by_blocks(search: Search, members: Sequence[Member]) -> None:
    """Runs the portfolio on each block, and passes on the joined point and the sum of the bounds.

    It does nothing if the problem is one block, or if the best member is made for this family of problems.
    """
    if search.setup != DEFAULT or INDEPENDENT_BLOCKS in search.versions.without or search.problem.pessimistic:
        return
    if not members[0].strategy.portable or members[0].rank > _HIGHEST_GENERAL_RANK:
        return
    form = search.setup.version.of(search.versions)
    blocks = independent_blocks(form.problem)
    if len(blocks) < 2:
        return
    _log.info("the problem falls into %d independent blocks", len(blocks))
    whole = search.view(form)
    whole.note("independent_blocks", len(blocks))
    parts = [_BlockSearch(whole, block, members) for block in blocks]
    # The first round is short, so that a point for the whole comes early.
    for most_seconds in (_FIRST_SECONDS, math.inf):
        unfinished = [part for part in parts if not part.search.solved]
        for position, part in enumerate(unfinished):
            if whole.done:
                break
            part.run(1 / (len(unfinished) - position), most_seconds)
        _join(whole, parts)
        if whole.done:
            return
        if whole.best is not None:
            # The blocks' values may cancel, so that their relative gaps add up to more than the whole's.
            for part in parts:
                part.narrow_gap(_SHARE_OF_GAP * whole.allowed_gap / len(parts))


def independent_blocks(problem: Structure) -> list[list[int]]:
    """Groups the variables so that no row, no term of the leader's objective and no follower's part holds two groups.

    Each group holds variables of both levels. Small ones are bundled, and what is left over joins the last.
    """
    count = len(problem.variables)
    if count < 2 * _FEWEST_VARIABLES or any(follower.solver is not None for follower in problem.followers):
        return [list(range(count))]
    links: list[Iterable[int]] = [row.body.variables for level in problem.levels for row in level.rows]
    links += map(monomial_variables, problem.leader.objective.nonlinear.terms)
    for follower in problem.followers:
        links += ((*part.variables, *part.linking_variables, *part.duals) for part in independent_parts(follower))
    smallest = max(_FEWEST_VARIABLES, count // _MOST_BLOCKS)
    blocks: list[list[int]] = []
    bundle: list[int] = []
    for component in connected_components(range(count), links):
        bundle += component
        leaders = problem.leader.own.intersection(bundle)
        if len(bundle) >= smallest and 0 < len(leaders) < len(bundle):
            blocks.append(bundle)
            bundle = []
    if not blocks:
        return [bundle]
    blocks[-1] += bundle
    return [sorted(block) for block in blocks]


def block_problem(problem: Structure, block: Sequence[int]) -> Structure:
    """Returns one of `independent_blocks` as a problem, numbered from 0 and without the objective's constant."""
    number = {j: k for k, j in enumerate(block)}
    inside = frozenset(block)
    renamed = {j: Expr.variable(k) for j, k in number.items()}

    def renumbered(level: Level, objective: Expr) -> Level:
        # A row without variables stays in every block.
        kept = [position for position, row in enumerate(level.rows) if row.body.variables <= inside]
        rows: list[Row] = [level.rows[position] for position in kept]
        return replace(
            level,
            variables=tuple(number[j] for j in level.variables if j in inside),
            objective=objective.replace(renamed),
            rows=tuple(row._replace(body=row.body.replace(renamed)) for row in rows),
            duals={number[j]: kept.index(position) for j, position in level.duals.items() if j in inside},
        )

    followers = []
    imposed: list[Row] = []
    for follower in problem.followers:
        if inside.isdisjoint(follower.own):
            imposed += follower.rows
            continue
        part = renumbered(follower, follower.own_objective.involving(inside & follower.own))
        followers.append(part)
    leader = replace(problem.leader, rows=(*problem.leader.rows, *imposed), sign=1, scale=1.0)
    return Structure(
        model=problem.model,
        variables=tuple(problem.variables[j] for j in block),
        components=(None,) * len(block),
        leader=renumbered(leader, leader.objective.involving(inside)),
        followers=tuple(followers),
        hints=Hints(),
        start={number[j]: value for j, value in problem.start.items() if j in inside},
        ranges={number[j]: span for j, span in problem.ranges.items() if j in inside},
        is_gauged=problem.is_gauged,
        implied={number[j]: span for j, span in problem.implied.items() if j in inside},
    )


class _BlockSearch:
    """The search of one block, which keeps its incumbent and its bound from one round to the next."""

    def __init__(self, whole: Search, block: Sequence[int], members: Sequence[Member]) -> None:
        self._block = block
        self._strategies = {member.name: member.strategy for member in members if member.strategy.portable}
        self.search = Search(
            block_problem(whole.problem, block),
            whole.clock.portion(),
            gap=_SHARE_OF_GAP * whole.gap,
            solver=whole.solver,
            seed=whole.seed,
            reductions=whole.versions.switches,
        )
        self.search.state.reading_seconds = whole.state.reading_seconds * len(block) / len(whole.problem.variables)
        if whole.best is not None:
            self.search.try_point({k: whole.best[j] for k, j in enumerate(block)})

    @property
    def best(self) -> Point | None:
        """The block's incumbent, in the numbers of the whole problem."""
        best = self.search.best
        return None if best is None else {j: best[k] for k, j in enumerate(self._block)}

    def run(self, share: float, most_seconds: float) -> None:
        """Runs the portfolio for a share of the time that is left."""
        search = self.search.view(self.search.form, clock=self.search.clock.portion(share, at_most=most_seconds))
        ranks = exact_ranks(assessments(search.versions, self._strategies, search.setup, search.clock))
        members = [Member(name, self._strategies[name], rank) for name, rank in ranks.items()]
        if members:
            run_portfolio(search, members)

    def narrow_gap(self, absolute_gap: float) -> None:
        """Makes the block count as solved only within this gap."""
        search = self.search
        search.gap = search.state.gap = min(search.gap, absolute_gap / search.state.gap_denominator)


def _join(whole: Search, parts: Sequence[_BlockSearch]) -> None:
    """Submits the blocks' incumbents as one point, and their bounds as one. The largest block's prover is credited."""
    states = [part.search.state for part in parts]
    largest = max(states, key=lambda state: (state.bound == math.inf, len(state.problem.variables)))
    name = largest.prover.name if largest.prover else largest.latest
    whole = whole.view(whole.form, BoundSource(name, whole.setup))
    whole.begin(name)
    tried = chain.from_iterable(state.details.get("tried", ()) for state in states)
    whole.note("tried", list(dict.fromkeys(tried)))
    points = [part.best for part in parts]
    if None not in points:
        joined = {j: value for point in points if point for j, value in point.items()}
        if not whole.try_point(joined):
            whole.try_decision(joined)
    if any(state.refutations or state.unbounded for state in states):
        return
    if largest.bound == math.inf:
        whole.prove_infeasible()
    else:
        whole.prove_bound(whole.problem.leader.objective.constant + sum(state.bound for state in states))
