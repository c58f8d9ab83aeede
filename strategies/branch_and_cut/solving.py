"""From the relaxation to the proof, by the devices that suit the problem."""

import math
from collections import Counter
from contextlib import suppress
from dataclasses import replace
from functools import partial

import numpy as np

from bilevel.toolkit import Outcome, Search, Structure
from bilevel.toolkit.tree import Milp, Tree, Vector, WarmLp

from .arrays import Spans
from .decomposition import Decomposition
from .follower import LinearFollower
from .master import Master, build, columns_of, implied_box, parts_of
from .optimality import Optimality
from .plan import Plan, decomposed, plan_for
from .reporting import Reporter
from .rounds import Rounds
from .shrinking import Shrinker
from .subproblems import Solvers, Unanswered
from .switches import Switches

_MOST_NODES_WITHOUT_BOUNDS = 20_000
_COUNTED = (
    "intersection_cuts",
    "interdiction_cuts",
    "value_function_cuts",
    "subtree_cuts",
    "benders_cuts",
    "written_sets",
)


def solve(problem: Structure, search: Search, *, cuts: bool) -> str | None:
    solvers, counts = Solvers(search.clock), Counter(dict.fromkeys(("rounds", "restarts", "nodes", *_COUNTED), 0))
    columns = columns_of(problem)
    box = implied_box(problem, columns)
    parts = parts_of(problem, columns, box, solvers)
    try:
        for follower in (part.follower for part in parts if _is_unbounded(part.follower)):
            search.prove_infeasible(f"follower '{follower.name}' is unbounded wherever it is feasible")
            return None
        linking = (j for part in parts for j in part.follower.linking.tolist())
        endless = next((j for j in linking if math.isinf(box[1][j] - box[0][j])), None)
        nodes = _MOST_NODES_WITHOUT_BOUNDS if endless is not None and search.clock.remaining == math.inf else -1
        if cuts and (rules := decomposed(problem, columns, box, parts, solvers, counts)):
            outcome = _by_scenario(search, rules, counts)
        else:
            outcome = _search(search, build(problem, columns, box, parts, cuts=cuts), counts, nodes, cuts)
    except Unanswered as failure:
        return str(failure)
    finally:
        search.note("branch_and_cut", {"follower_solves": sum(part.oracle.solves for part in parts), **counts})
        solvers.close()
    if outcome is Outcome.UNBOUNDED:
        return "the relaxation is unbounded; give the variables finite bounds"
    if outcome is Outcome.STOPPED and endless is not None:
        return f"the search may never end; give '{problem.name(endless)}' finite bounds, or set a time limit"
    return "numerical trouble in the search tree; scaling the model may help"


def _by_scenario(search: Search, rules: Decomposition, counts: Counter[str]) -> Outcome:
    reporter = Reporter(search, rules.milp.costs, rules.completed)
    tree = reporter.plant(rules.milp, rules)
    tree.take_best_first()
    try:
        return reporter.grow(tree) or Outcome.STOPPED
    finally:
        counts["nodes"] = reporter.nodes


def _search(search: Search, master: Master, counts: Counter[str], nodes: int, cuts: bool) -> Outcome:
    milp = master.milp
    if (milp.lower > milp.upper).any():
        search.prove_infeasible("the followers' optimal answers lie outside the bounds that the constraints imply")
        return Outcome.INFEASIBLE
    if Spans(milp.costs[None, :]).lowest(*master.box)[0] == -math.inf and _has_a_ray(milp):
        return Outcome.UNBOUNDED
    plan = plan_for(master)
    if plan.has_rounds:
        Rounds(search, master, counts).run()
        if search.done:
            return Outcome.STOPPED
    reporter, switches = Reporter(search, milp.costs, partial(_completed, master)), Switches(milp)
    if plan.is_strong:
        switches.write([part.free_sets for part in master.parts if part.free_sets])
    counts["written_sets"] = switches.sets
    shrinker = Shrinker(milp, master.box) if plan.is_dense else None
    reporter.wants_restart = shrinker.pays if shrinker else None
    try:
        while True:
            program = shrinker.below(reporter.cutoff) if shrinker else switches.milp
            tree = reporter.plant(program, Optimality(master, switches, counts, reporter.on_vertex, cuts))
            _tune(tree, master, plan)
            if (outcome := reporter.grow(tree, nodes)) is not None:
                return outcome
            counts["restarts"] += 1
    finally:
        counts["nodes"] = reporter.nodes


def _tune(tree: Tree, master: Master, plan: Plan) -> None:
    tree.set_effort(strong=plan.is_strong, heuristics=plan.is_strong, trial_branching=not plan.is_dense)
    tree.set_separating(True)
    for follower in (part.follower for part in master.parts):
        tree.prefer(np.array([follower.cost]), -1)
        if not plan.is_strong or len(follower.linking) < len(follower.own):
            tree.prefer(follower.linking, 1)


def _is_unbounded(follower: LinearFollower) -> bool:
    """The rays of falling cost are the same for every decision."""
    is_bounded = np.isfinite(np.where(follower.d > 0, follower.lower, follower.upper)[follower.d != 0]).all()
    return not is_bounded and _has_a_ray(follower.milp)


def _has_a_ray(milp: Milp) -> bool:
    """Whether the cost falls along a direction that no row or bound stops."""
    if Spans(milp.costs[None, :]).lowest(milp.lower, milp.upper)[0] > -math.inf:
        return False
    floors, ceilings = (np.where(np.isinf(ends), ends, 0.0) for ends in (milp.floors, milp.ceilings))
    lower, upper = (np.where(np.isinf(ends), np.sign(ends), 0.0) for ends in (milp.lower, milp.upper))
    lp = WarmLp(replace(milp, lower=lower, upper=upper, floors=floors, ceilings=ceilings))
    if not lp.solve():
        return False
    ray = lp.point()
    noise = 1e-12 * (abs(milp.matrix) @ np.abs(ray))
    is_free = (milp.matrix @ ray <= ceilings + noise).all() and (milp.matrix @ ray >= floors - noise).all()
    return bool(is_free and milp.costs @ ray < -1e-9 * (np.abs(milp.costs) @ np.abs(ray)))


def _completed(master: Master, point: Vector) -> Vector:
    """With the answers that the tree leaves out, and with continuous values free of the cuts' rounding."""
    milp = master.milp
    point = np.where(milp.integer, point[: len(milp.costs)].round(), point[: len(milp.costs)])
    lower, upper = np.where(milp.integer, point, milp.lower), np.where(milp.integer, point, milp.upper)
    omitted = []
    with suppress(Unanswered):
        for part in master.parts:
            follower = part.follower
            if (answer := part.oracle.answer(point[follower.linking])) is not None:
                lower[follower.cost], upper[follower.cost] = -math.inf, answer.cost
                omitted += [(follower.own, answer.y)] * part.is_projected
    is_open = lower < upper
    if is_open[: len(point) - len(master.parts)].any():
        used = milp.matrix @ np.where(is_open, 0.0, lower)
        matrix = milp.matrix[:, is_open]
        rest = Milp(
            milp.costs[is_open],
            lower[is_open],
            upper[is_open],
            milp.integer[is_open],
            matrix,
            milp.floors - used,
            milp.ceilings - used,
        )
        if (lp := WarmLp(rest.with_only(np.diff(matrix.indptr) > 0))).solve():
            point[is_open] = lp.point()
    for columns, values in omitted:
        point[columns] = values
    return point
