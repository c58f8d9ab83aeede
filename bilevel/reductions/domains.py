"""Writes the domain of each root, fractional power and log as a constraint of the level that uses it.

KKT conditions need that constraint, since a best response on the domain's edge has a multiplier for it.
"""

import logging
import math
from dataclasses import replace

from ..algebra.convexity import is_convex
from ..algebra.expr import Atom, Expr
from ..algebra.intervals import Box, interval
from ..algebra.program import Row
from ..algebra.squares import is_sum_of_squares
from ..model.classification import box_seen_by
from ..model.structure import Kind, Level, Structure
from .core.facts import declared_bounds
from .core.step import Step, abridged

_log = logging.getLogger(__name__)


def with_explicit_domains(problem: Structure) -> Step | None:
    """Returns the step that adds the missing domain constraints, or None if bounds and rows already imply them."""
    added = {level: _domain_rows(problem, level) for level in problem.levels}
    texts = [f"{row.body.text(problem.name)} >= {row.lower:g}" for rows in added.values() for row in rows]
    if not texts:
        return None
    leader, *followers = (_with_rows(problem, level, rows) for level, rows in added.items())
    for old, new in zip(problem.followers, followers, strict=True):
        new.solver = old.solver
    _log.info("reduction domains: %s", abridged(texts))
    account = f"A level can choose only where its roots, powers and logs exist: {abridged(texts)}."
    after = replace(problem, leader=leader, followers=tuple(followers))
    return Step("domains", "Implicit domains", account, problem, after)


def _domain_rows(problem: Structure, level: Level) -> list[Row]:
    parts = [(level.objective_name, level.objective), *((row.name, row.body) for row in level.rows)]
    arguments = [(name, atom.argument) for name, expr in parts for atom in expr.atoms() if _has_domain(atom)]
    if not arguments:
        return []
    box = declared_bounds(problem.variables) if level is problem.leader else box_seen_by(level, problem)
    stated_lower = {_key(row.body): row.lower for row in level.rows if math.isfinite(row.lower)}
    rows = []
    for name, argument in arguments:
        row = Row(argument - argument.constant, 0.0 - argument.constant, name=f"{name}.domain")
        if stated_lower.get(_key(row.body), -math.inf) < row.lower and not _is_nonnegative(argument, box):
            stated_lower[_key(row.body)] = row.lower
            rows.append(row)
    return rows


def _with_rows(problem: Structure, level: Level, rows: list[Row]) -> Level:
    """A function may be convex on a domain that is not, as (y^2 - 1)^1.5 is. The follower is then not convex."""
    if not rows:
        return level
    new = replace(level, rows=(*level.rows, *rows))
    if level.kind is Kind.CONVEX and not level.convexity_assumed:
        box = box_seen_by(level, problem)
        for row in rows:
            if not is_convex(-row.body, level.own, box):
                reason = f"'{row.name}' is not shown convex in the variables of '{level.name}'"
                return replace(new, kind=Kind.NONCONVEX, kind_reason=reason)
    return new


def _has_domain(atom: Atom) -> bool:
    return atom.function == "log" or (atom.function == "pow" and atom.power % 1 != 0)


def _is_nonnegative(argument: Expr, box: Box) -> bool:
    return interval(argument, box)[0] >= 0 or is_sum_of_squares(argument)


def _key(expr: Expr) -> frozenset[object]:
    return frozenset(expr.terms.items())
