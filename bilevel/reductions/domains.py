"""Roots, fractional powers and logs exist only on one side of zero. That becomes a constraint."""

from collections.abc import Iterator
from dataclasses import replace

from ..algebra.expr import Atom, Expr
from ..algebra.intervals import Box, interval
from ..algebra.program import Row
from ..algebra.squares import is_sum_of_squares
from ..model.classification import box_seen_by
from ..model.structure import Level, Structure
from .step import Step

_MOST_SHOWN = 6


def with_explicit_domains(problem: Structure) -> Step | None:
    """Optimality conditions need the constraint, since an answer on its edge has a multiplier for it."""
    added = {level: list(_domain_rows(problem, level)) for level in problem.levels}
    rows = [row for own in added.values() for row in own]
    if not rows:
        return None
    leader, *followers = (replace(level, rows=(*level.rows, *own)) if own else level for level, own in added.items())
    shown = "; ".join(f"{row.body.text(problem.name)} >= {row.lower:g}" for row in rows[:_MOST_SHOWN])
    more = f"; and {len(rows) - _MOST_SHOWN} more" if len(rows) > _MOST_SHOWN else ""
    account = f"A level can choose only where its roots, powers and logs exist: {shown}{more}."
    return Step(
        "domains", "Implicit domains", account, problem, replace(problem, leader=leader, followers=tuple(followers))
    )


def _domain_rows(problem: Structure, level: Level) -> Iterator[Row]:
    parts = [(level.objective_name, level.objective), *((row.name, row.body) for row in level.rows)]
    restricted = [(name, atom.argument) for name, expr in parts for atom in expr.atoms() if _is_one_sided(atom)]
    if not restricted:
        return
    box = _declared_box(problem) if level is problem.leader else box_seen_by(level, problem)
    stated = {_key(row.body) for row in level.rows if row.lower >= 0}
    for name, argument in restricted:
        if _key(argument) not in stated and not _is_never_negative(argument, box):
            stated.add(_key(argument))
            yield Row(argument - argument.constant, 0.0 - argument.constant, name=f"{name}.domain")


def _is_one_sided(atom: Atom) -> bool:
    return atom.function == "log" or (atom.function == "pow" and atom.power % 1 != 0)


def _is_never_negative(argument: Expr, box: Box) -> bool:
    return interval(argument, box)[0] >= 0 or is_sum_of_squares(argument)


def _declared_box(problem: Structure) -> Box:
    return {j: (v.lower, v.upper) for j, v in enumerate(problem.variables)}


def _key(expr: Expr) -> frozenset[object]:
    return frozenset(expr.terms.items())
