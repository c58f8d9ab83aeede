"""What one decision is worth to the leader, for any followers."""

import math
from typing import NamedTuple, Protocol

import numpy as np

from bilevel.toolkit import Expr, Kind, Level, Outcome, Point, Program, Row, Search, Structure
from bilevel.toolkit.algebra import Array, gradient, separate
from bilevel.toolkit.tolerances import magnitude

from .space import Space

SLACK = 1e-9
# A solver places a smooth optimum no more finely than this.
_BLUR = 1e-5


class Answer(NamedTuple):
    """It leaves out the constraints on the decision alone."""

    bound: float
    """No optimal answers give the leader less."""
    witness: Array | None = None
    """Values of all variables. The bound holds while the followers lose options, but not this one."""
    point: Point | None = None
    """A point to try, if it beats the cutoff."""
    value: float = math.inf


UNKNOWN = Answer(-math.inf)
NO_ANSWER = Answer(math.inf)
"""A follower has no feasible answer."""


class Oracle(Protocol):
    def __call__(self, decision: Array, cutoff: float) -> Answer: ...


def are_independent(problem: Structure) -> bool:
    """Whether the followers see the leader's variables only, and their shadow prices are not in use."""
    return all(not f.duals and problem.leader.own.issuperset(f.parameters) for f in problem.followers)


class Responses:
    """For chains, games and shadow prices: a point, and no bound."""

    def __init__(self, space: Space, search: Search) -> None:
        self._space, self._search = space, search

    def __call__(self, decision: Array, cutoff: float) -> Answer:
        problem = self._search.problem
        point = self._search.respond(self._space.point(decision))
        if point is None:
            return UNKNOWN
        program = problem.program(problem.leader.variables, problem.leader.rows, problem.leader.objective)
        later = problem.leader.own - self._space.position.keys()
        return completed(self._search, program, {j: v for j, v in point.items() if j not in later}, cutoff)._replace(
            bound=-math.inf
        )


class BestAnswers:
    """Solves each follower to proof, then picks among their optimal answers for the leader."""

    def __init__(self, space: Space, search: Search) -> None:
        self._space, self._search = space, search
        self._rows = [row for row in search.problem.leader.rows if not row.body.variables <= space.position.keys()]

    def __call__(self, decision: Array, cutoff: float) -> Answer:
        search, problem, given = self._search, self._search.problem, self._space.point(decision)
        program = problem.program(range(len(problem.variables)), self._rows, problem.leader.objective)
        answers, settled = dict(given), dict(given)
        for follower in problem.followers:
            best = search.best_response(follower, given)
            if best.outcome is Outcome.INFEASIBLE:
                return NO_ANSWER
            if best.outcome is not Outcome.OPTIMAL or best.values is None:
                return UNKNOWN
            answers |= best.values
            stake, (goal, rows) = follower.stake.substitute(given), problem.leader_stakes[follower]
            unique = _unique(stake, follower)
            program.rows += [row for row in follower.rows if follower.own.isdisjoint(row.body.variables)]
            if goal.variables.union(*(row.body.variables for row in rows)) & follower.own <= unique:
                settled |= best.values
                continue
            program.rows += follower.rows
            program.add_row(stake, upper=stake.value(best.values) + SLACK * magnitude(problem, stake, best.values))
            for j in unique:
                blur = _BLUR * max(abs(best.values[j]), 1.0)
                program.restrict(j, best.values[j] - blur, best.values[j] + blur)
        witness = np.array([answers.get(j, 0.0) for j in range(len(problem.variables))])
        found = completed(search, program, settled, cutoff)
        if found.bound == math.inf and all(
            _roughly_holds(row, program.default_point() | answers) for row in self._rows
        ):
            # These very answers keep the leader's rows, so the solver has tripped over the tight ones on cost.
            point = program.default_point() | answers
            value = problem.leader.objective.value(point)
            return Answer(-math.inf, None, point, value) if value < cutoff else found._replace(witness=witness)
        return found._replace(witness=witness)


def completed(search: Search, program: Program, settled: Point, cutoff: float) -> Answer:
    """The best values for the program's other variables."""
    if not all(_roughly_holds(row, settled) for row in program.rows if row.body.variables <= settled.keys()):
        return Answer(math.inf)
    rest = program.fix(settled)
    if math.isnan(rest.objective.constant):
        return Answer(math.inf)
    found = search.optimize(rest, gap=search.gap / 10, tolerance=SLACK if rest.is_linear else None)
    if found.values is None or found.outcome is Outcome.UNBOUNDED:
        return Answer(found.bound)
    return Answer(found.bound, None, settled | found.values if found.objective < cutoff else None, found.objective)


def _roughly_holds(row: Row, point: Point) -> bool:
    size = sum(abs(Expr({monomial: c}).value(point)) for monomial, c in row.body.terms.items())
    return row.excess(point) <= _BLUR * max(size, 1.0)


def _unique(stake: Expr, follower: Level) -> set[int]:
    """The variables in which a convex cost is strictly convex: all optimal answers agree on them."""
    found: set[int] = set()
    for part in (
        separate(stake, follower.own) if follower.kind is Kind.CONVEX and not follower.convexity_assumed else ()
    ):
        if part.degree() == 2:
            position = {j: k for k, j in enumerate(part.variables)}
            matrix = np.zeros((len(position), len(position)))
            for i, slope in gradient(part).items():
                for j, entry in slope.linear.items():
                    matrix[position[i], position[j]] = entry
            values, vectors = np.linalg.eigh(matrix)
            flat = np.abs(vectors[:, values <= 1e-8 * values[-1]]).sum(axis=1)
            found |= {j for j, k in position.items() if flat[k] < 1e-12}
        elif len(part.variables) == 1 and _bends(part):
            found |= part.variables
    return found


def _bends(curve: Expr) -> bool:
    """A polynomial, or one smooth function of a linear term, is straight nowhere."""
    atoms = list(curve.atoms())
    if not atoms:
        return True
    is_plain = all(atom.function in ("exp", "log", "pow") and atom.argument.degree() == 1 for atom in atoms)
    (j,) = curve.variables
    second = gradient(gradient(curve).get(j, Expr())).get(j, Expr()) if is_plain else Expr()
    sizes = Expr({monomial: abs(c) for monomial, c in second.terms.items()})
    return any(abs(second.value({j: x})) > 1e-6 * abs(sizes.value({j: x})) > 0 for x in (-1.3, 0.3, 1.7, 41.0))
