"""Each abs, max or convex kink that a level wants small becomes a variable above its pieces."""

from collections import ChainMap
from collections.abc import Collection

from ...algebra.epigraph import EpigraphBuilder
from ...algebra.expr import Atom, Expr, Monomial, net_sum
from ...algebra.intervals import interval
from ...algebra.nonsmooth import Maximum
from ...algebra.program import Variable
from ...algebra.rows import without_constant
from ...model.classification import box_seen_by
from ...model.structure import Kind, Level
from ..editing import Edit
from ..facts import Signs, box_within, is_multiple, unpriced
from ..rule import Rule

_REASON = (
    "|u| is max(u, −u), and a continuous Expr_if is a maximum or minimum too. Where a level wants a maximum small, "
    "a variable t with t ≥ each piece takes its place. That keeps convexity, and needs no integers."
)
_PADDING = 1e-9


def _rewrite(edit: Edit) -> None:
    problem = edit.problem
    lift_followers(edit)
    # Against the worst answer, a sum of maxima is not the sum of each one's worst.
    if not problem.pessimistic and _has_abs(leader := edit.current(problem.leader)):
        box = {j: (v.lower, v.upper) for j, v in enumerate(edit.variables)}
        new, _ = _lifted(edit, leader, range(len(edit.variables)), box, Signs(box, ()), is_leader=True)
        if new is not leader:
            edit.put(problem.leader, new)


def lift_followers(edit: Edit, *, roots: bool = False) -> None:
    problem = edit.problem
    exact: dict[Atom, tuple[Expr, Expr | None]] = {}
    signs = None
    for follower in problem.followers:
        if follower.kind is Kind.LINEAR or edit.clock.expired or not _has_abs(follower, roots=roots):
            continue
        signs = signs or Signs(problem.box, problem.leader.rows)
        box = box_within(problem, follower, unpriced(follower)) if follower.duals else box_seen_by(follower, problem)
        new, peaks = _lifted(edit, follower, follower.own, dict(box), signs, roots=roots)
        if new is not follower:
            edit.put(follower, new)
        for peak, top in peaks:
            exact[peak.atom] = top - peak.shift, None if signs.least(peak.weight) > 0 else peak.weight
    if exact and _has_abs(leader := problem.leader):
        rows = [without_constant(row._replace(body=_with_tops(row.body, exact))) for row in leader.rows]
        edit.put(leader, edit.rewritten(leader, _with_tops(leader.objective, exact), rows, is_leader=True))


def _has_abs(level: Level, *, roots: bool = False) -> bool:
    atoms = (atom for expr in (level.objective, *(row.body for row in level.rows)) for atom in expr.atoms())
    return any(atom.function == "abs" or (roots and 0 < atom.power < 1) for atom in atoms)


def _lifted(
    edit: Edit,
    level: Level,
    own: Collection[int],
    box: dict[int, tuple[float, float]],
    signs: Signs,
    *,
    roots: bool = False,
    is_leader: bool = False,
) -> tuple[Level, list[tuple[Maximum, Expr]]]:
    first, peaks = len(edit.variables), list[tuple[Maximum, Expr]]()

    def add(variable: Variable, meaning: Expr) -> int:
        low, high = interval(meaning, ChainMap(edit.implied, edit.problem.box))
        j = edit.add(variable, meaning.replace(edit.new) if is_leader else meaning)
        edit.implied[j] = max(variable.lower, low - _PADDING * abs(low)), high + _PADDING * abs(high)
        edit.show("{} stands for {}", variable.name, meaning)
        return j

    lifter = EpigraphBuilder(level.name, own, box, add, signs.is_nonnegative, roots=roots)
    objective, priced = lifter.reformulate(level.objective, peaks), set(level.duals.values())
    lifted = [lifter.reformulate_row(row, whole=k in priced) for k, row in enumerate(level.rows)]
    for row, pieces in zip(level.rows, lifted, strict=True):
        if len(pieces) > 1:
            edit.show("{} becomes {} constraints", row.name, str(len(pieces)))
    rows = [*(pieces[0] for pieces in lifted), *(row for pieces in lifted for row in pieces[1:]), *lifter.rows]
    if objective.terms == level.objective.terms and [r.body.terms for r in rows] == [r.body.terms for r in level.rows]:
        return level, []
    return edit.rewritten(level, objective, rows, added=range(first, len(edit.variables)), is_leader=is_leader), peaks


def _with_tops(expr: Expr, exact: dict[Atom, tuple[Expr, Expr | None]]) -> Expr:
    """A follower's variable equals its maximum wherever that has a positive weight, so the leader can use it too."""
    shares: dict[Atom, dict[Monomial, float]] = {}
    for monomial, coefficient in expr.terms.items():
        if (atom := next((f for f in monomial if isinstance(f, Atom) and f in exact), None)) is not None:
            at = monomial.index(atom)
            shares.setdefault(atom, {})[monomial[:at] + monomial[at + 1 :]] = coefficient
    changes = []
    for atom, terms in shares.items():
        (meaning, weight), share = exact[atom], Expr(terms)
        if weight is None or is_multiple(share, weight):
            changes.append(share * (meaning - Expr({(atom,): 1.0})))
    return net_sum([expr, *changes]) if changes else expr


RULE = Rule(
    name="epigraph",
    title="Epigraph form",
    pattern=("min max(u₁, u₂)", "min t : t ≥ u₁, t ≥ u₂"),
    reason=_REASON,
    rewrite=_rewrite,
)
