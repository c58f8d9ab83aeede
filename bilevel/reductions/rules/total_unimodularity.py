"""A follower's integers are relaxed where its matrix is totally unimodular, as a network's is."""

import math
from collections import defaultdict
from collections.abc import Iterable

import networkx as nx

from ...algebra.expr import Expr
from ...algebra.program import Row
from ...model.structure import Kind, Level, Structure
from ..editing import Edit
from ..facts import seen_by_followers
from ..rule import Rule

_REASON = (
    "With a totally unimodular A and a whole b, each vertex of Ay ≤ b is whole, so a linear follower loses nothing by "
    "its integers. If the leader's objective is linear in y too, the best and the worst answer are vertices, and y can "
    "be continuous. Otherwise the leader picks a whole one among the relaxed answers."
)

_Matrix = list[dict[int, int]]


def _rewrite(edit: Edit) -> None:
    problem, clock = edit.problem, edit.clock
    whole = [follower for follower in problem.followers if follower.kind is Kind.INTEGER]
    if not whole:
        return
    given, twins = seen_by_followers(problem), dict[int, Row]()
    for follower in whole:
        if clock.expired or follower.duals or follower.stake.degree(follower.own) > 1:
            continue
        if not given.isdisjoint(follower.own):
            continue
        if (matrix := _matrix(problem, follower)) is None or not _is_unimodular(matrix):
            continue
        is_free = _is_judged_linearly(problem, follower)
        if problem.pessimistic and not is_free:
            continue
        for j in (j for j in follower.variables if problem.variables[j].integer):
            variable, relaxed = problem.variables[j], Expr.variable(j)
            edit.variables[j] = variable._replace(integer=False)
            if not is_free:
                twin = edit.add(variable._replace(name=f"{variable.name}.whole"), relaxed)
                twins[twin] = Row(Expr.variable(twin) - relaxed, 0.0, 0.0, f"{variable.name}.is_whole")
        edit.put(follower, edit.rewritten(follower))
        edit.show("{} is relaxed{}", follower.name, "" if is_free else ", and the leader picks")
    if twins:
        edit.give_the_leader(twins, twins.values())


def _is_judged_linearly(problem: Structure, follower: Level) -> bool:
    goal, coupling = problem.leader_stakes[follower]
    if coupling or goal.degree(follower.own) > 1:
        return False
    others = (problem.owner[j] for j in goal.variables)
    return all(level in (problem.leader, follower) for level in others)


def _matrix(problem: Structure, follower: Level) -> _Matrix | None:
    """The signs in each row of two or more variables, if all rows and bounds are whole for any decision."""
    if not all(_are_whole(problem.variables[j][1:3]) for j in follower.variables):
        return None
    matrix = {}
    for row in follower.rows:
        if row.body.variables.isdisjoint(follower.own):
            continue
        own = {j: c for j, c in row.body.linear.items() if j in follower.own}
        sizes = set(map(abs, own.values()))
        if row.body.degree() > 1 or len(sizes) != 1:
            return None
        size = sizes.pop()
        if not all(j in own or problem.variables[j].integer for j in row.body.variables):
            return None
        if not _are_whole(number / size for number in (row.lower, row.upper, *row.body.terms.values())):
            return None
        if len(own) > 1:
            # A row and its negative count once.
            signs = {j: round(c / own[min(own)]) for j, c in own.items()}
            matrix[frozenset(signs.items())] = signs
    return list(matrix.values())


def _are_whole(numbers: Iterable[float]) -> bool:
    return all(math.isinf(number) or number % 1 == 0 for number in numbers)


def _is_unimodular(rows: _Matrix) -> bool:
    columns: dict[int, dict[int, int]] = defaultdict(dict)
    for i, row in enumerate(rows):
        for j, sign in row.items():
            columns[j][i] = sign
    transposed = list(columns.values())
    return _are_arcs(transposed) or _are_arcs(rows) or _are_runs(rows) or _are_runs(transposed)


def _are_arcs(lines: _Matrix) -> bool:
    """Heller and Tompkins: at most two entries a line, whose signs are opposite once some cross lines are negated."""
    graph = nx.Graph()
    for k, line in enumerate(lines):
        if len(line) > 2:
            return False
        if len(line) == 2:
            (first, a), (second, b) = line.items()
            nx.add_path(graph, [first, second] if a == b else [first, ("between", k), second])
    return bool(nx.is_bipartite(graph))


def _are_runs(lines: _Matrix) -> bool:
    """An interval matrix: each line is one run of equal entries, as where shifts cover consecutive hours."""
    place = {j: k for k, j in enumerate(sorted({j for line in lines for j in line}))}
    return all(len(set(line.values())) == 1 and place[max(line)] - place[min(line)] < len(line) for line in lines)


RULE = Rule(
    name="total-unimodularity",
    title="Total unimodularity",
    pattern=("min c·y : A·y ≤ b, y ∈ ℤⁿ", "min c·y : A·y ≤ b, y ∈ ℝⁿ"),
    reason=_REASON,
    rewrite=_rewrite,
)
