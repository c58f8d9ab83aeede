"""Optimistic problems that bound a pessimistic one.

A guarded concern must hold in several views of the followers' variables: adversaries' copies, and mirror images.
"""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import replace
from typing import NamedTuple

from ...algebra.expr import Expr, Point
from ...algebra.intervals import interval
from ...algebra.program import Row, Variable
from ...certification.ties.adversary import concerns
from ...clock import Clock
from ...model.classification import classify
from ...model.hints import Hints
from ...model.structure import Structure
from .cast import Cast, Tilt
from .copies import Depth
from .mirrors import Mirror
from .plans import Plan, is_concave


class _View(NamedTuple):
    images: Mapping[int, Expr]
    waivers: tuple[int, ...] = ()
    """Binary variables. The view does not count where one of them is 1."""


class Relaxation:
    """The given problem's variables keep their numbers."""

    def __init__(self, given: Structure, plan: Plan, tilt: Tilt | None = None) -> None:
        self._given, self.plan = given, plan
        self._concerns = concerns(given)
        self._views: dict[int, list[_View]] = {}
        self.problem = replace(given, pessimistic=False)
        self.is_exact = False
        """It has the pessimistic problem's decisions and values."""
        self.signature: tuple[int, ...] = ()
        """Plans that come to the same problem have the same one."""
        if plan.guarded:
            self._build(tilt)

    def answers(self, position: int, point: Mapping[int, float]) -> Point:
        """The point of the given problem on which a concern is judged here."""
        own = {j: point[j] for j in range(len(self._given.variables))}
        views = [view for view in self._views.get(position, []) if not any(point[j] > 0.5 for j in view.waivers)]
        seen = [own | {j: image.value(point) for j, image in view.images.items()} for view in views]
        return max(seen, key=self._concerns[position].expr.value, default=own)

    def _build(self, tilt: Tilt | None) -> None:
        given, plan = self._given, self.plan
        watched = (concern.expr for position, concern in enumerate(self._concerns) if position not in plan.guarded)
        self._cast = cast = Cast(given, plan.depth, tilt, watched)
        self._rows: list[Row] = []
        self._added: list[int] = []
        is_aimed = False
        for position in sorted(plan.guarded):
            expr, _, row, _ = self._concerns[position]
            name = given.leader.objective_name if row is None else row.name + ("" if expr is row.body else ".lower")
            aims = [aim for k, aim in plan.aims if k == position]
            if plan.depth is Depth.ALL or not aims or is_concave(given, expr):
                views = [_View(cast.against(expr, name))]
            else:
                views, is_aimed = [_View(cast.against(aim, f"{name} {k}")) for k, aim in enumerate(aims, 1)], True
            mirrors = (self._mirrored(views[0], mirror, expr) for k, mirror in plan.mirrors if k == position)
            distinct = [view for view in views if view.images] or views[:1]
            self._views[position] = [*distinct, *filter(None, mirrors)]
        objective = self._hold_concerns()
        self.is_exact = cast.is_exact and not is_aimed and len(plan.guarded) == len(self._concerns)
        if not (cast.signature or self._rows):
            return
        self.signature = (*cast.signature, len(self._rows))
        leader = replace(
            given.leader,
            variables=(*given.leader.variables, *(j for each in cast.demoted for j in each.variables), *self._added),
            objective=objective,
            rows=(*given.leader.rows, *(row for each in cast.demoted for row in each.rows), *self._rows),
        )
        self.problem = replace(
            self.problem, variables=tuple(cast.variables), leader=leader, followers=cast.followers, hints=Hints()
        )
        classify(self.problem, Clock())

    def _hold_concerns(self) -> Expr:
        """Returns the objective."""
        objective = self._given.leader.objective
        for position, views in self._views.items():
            expr, limit, row, _ = self._concerns[position]
            if row is None and len(views) == 1:
                objective = expr.replace(views[0].images) if views[0].images else expr
                continue
            low, high = interval(expr, self._given.box)
            ceiling = Expr()
            if row is None:
                objective = ceiling = self._variable(Variable("worst objective", low, high))
                limit = 0.0
            for images, waivers in views:
                if images or row is None:
                    judged = expr.replace(images)
                    reach = interval(judged, self._box())[1] - (low if row is None else limit) if waivers else 0.0
                    waived = Expr.affine(dict.fromkeys(waivers, max(reach, 0.0)))
                    self._rows.append(Row(judged - ceiling - waived, upper=limit, name=row.name if row else "worst"))
        return objective

    def _mirrored(self, base: _View, mirror: Mirror, expr: Expr) -> _View | None:
        spans = (interval(each, self._given.box) for each in (expr, expr.replace(mirror.images)))
        if mirror.escapes and not all(math.isfinite(high - low) for low, high in spans):
            return None
        waivers: list[int] = []
        for escape in mirror.escapes:
            waiver = self._variable(Variable("image is infeasible", 0.0, 1.0, integer=True))
            waivers += waiver.variables
            least = interval(escape, self._given.box)[0]
            self._rows.append(Row(escape + least * waiver, lower=least, name="image"))
        others = {j: image for j, image in base.images.items() if self._given.owner[j].own.isdisjoint(mirror.images)}
        return _View(others | mirror.images, tuple(waivers))

    def _variable(self, variable: Variable) -> Expr:
        self._added.append(len(self._cast.variables))
        self._cast.variables.append(variable._replace(name=f"{variable.name} {len(self._added)}"))
        return Expr.variable(self._added[-1])

    def _box(self) -> dict[int, tuple[float, float]]:
        return self._given.box | {copy: self._given.box[j] for copy, j in self._cast.originals.items()}
