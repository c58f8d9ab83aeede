"""Followers that pick, among other followers' optimal answers, the worst for the leader (Zeng 2020)."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import replace
from typing import NamedTuple

from ...algebra.expr import Expr, Point, monomial_variables
from ...algebra.program import Row
from ...certification.ties.curvature import has_one_answer
from ...certification.ties.grouping import connected
from ...certification.tolerances import magnitude
from ...model.structure import Kind, Level, Structure
from .copies import Depth, exact_blend, leash


class Tilt(NamedTuple):
    """Adversaries may give up a little of the followers' objectives. That restricts the problem, and bounds nothing."""

    share: float
    near: Point
    """Where the sizes of the objectives are compared."""


class Cast:
    """The followers of a relaxation: the given ones, and the adversaries that have been added."""

    def __init__(self, given: Structure, depth: Depth, tilt: Tilt | None, watched: Iterable[Expr]) -> None:
        """`watched` are the concerns that no adversary will look after."""
        self._given, self._depth, self._tilt = given, depth, tilt
        self.variables = list(given.variables)
        self.originals: dict[int, int] = {}
        """For each copy, the variable that it stands for."""
        self.demoted: list[Level] = []
        """The leader picks their variables."""
        self._tied = {follower for follower in given.followers if not has_one_answer(given, follower)}
        self._spare = self._tied - {given.owner[j] for expr in watched for j in expr.variables}
        """Those that need not be kept as they are."""
        self._turned: dict[Level, Level] = {}
        self._adversaries: list[Level] = []
        self._meets_every_tie = True

    @property
    def followers(self) -> tuple[Level, ...]:
        kept = (follower for follower in self._given.followers if follower not in self.demoted)
        return (*(self._turned.get(follower) or replace(follower) for follower in kept), *self._adversaries)

    @property
    def is_exact(self) -> bool:
        return self._meets_every_tie and not self.demoted

    @property
    def signature(self) -> tuple[int, ...]:
        """Empty while nothing has changed."""
        terms = sum(len(row.body.terms) for level in self._adversaries for row in level.rows)
        counts = len(self._turned), len(self.originals), len(self.demoted), terms
        return counts if any(counts) else ()

    def against(self, aim: Expr, name: str) -> dict[int, Expr]:
        """Adds adversaries that maximise the aim. Returns what stands for the followers' variables then."""
        owner = self._given.owner
        terms = [(m, c, self._tied & {owner[j] for j in monomial_variables(m)}) for m, c in aim.terms.items()]
        images: dict[int, Expr] = {}
        for group in connected((term for term in terms if term[2]), lambda term: term[2]):
            harm = Expr({monomial: coefficient for monomial, coefficient, _ in group})
            members = sorted({f for _, _, own in group for f in own}, key=lambda follower: follower.variables)
            blend = exact_blend(self._given, members[0], harm) if len(members) == 1 else None
            if blend is None and self._tilt is not None:
                blend = self._tilted(members, harm, self._tilt)
            if blend is None:
                images |= self._add_leashed(members, harm, name)
            elif len(members) == 1 and members[0] in self._spare:
                self._spare.remove(members[0])
                self._turned[members[0]] = replace(members[0], objective=blend, sign=1, convexity_assumed=False)
                images |= {j: Expr.variable(j) for j in members[0].variables}
            else:
                images |= self._add(members, [j for member in members for j in member.variables], blend, name)
        return images

    def _tilted(self, members: list[Level], harm: Expr, tilt: Tilt) -> Expr:
        def unit(expr: Expr) -> Expr:
            return expr / (magnitude(self._given, expr, tilt.near) or 1.0)

        return Expr.sum(unit(member.stake) for member in members) / tilt.share - unit(harm)

    def _add_leashed(self, members: list[Level], harm: Expr, name: str) -> dict[int, Expr]:
        leashes = [leash(self._given, member, self._depth) for member in members]
        self._meets_every_tie &= all(each.is_exact for each in leashes)
        free = [j for each in leashes for j in each.free]
        if harm.variables.isdisjoint(free):
            return {}
        images = self._add(members, free, -harm, name)
        adversary = self._adversaries[-1]
        for member, (own, pins, cost, is_exact) in zip(members, leashes, strict=True):
            tie = f"{member.objective_name} (tie)"
            adversary.rows += tuple(Row(pin.replace(images) - pin, 0.0, 0.0, tie) for pin in pins)
            if cost.terms:
                adversary.rows += (Row(cost.replace(images) - cost, upper=0.0, name=tie),)
            # The leader gains from a short leash, so it can be left to find the follower's optimum.
            is_plain = is_exact and not pins and own == member.variables and member.kind is Kind.LINEAR
            if is_plain and self._depth is Depth.LASTING and member in self._spare and harm.degree(free) <= 1:
                self._spare.remove(member)
                self.demoted.append(member)
        return images

    def _add(self, members: list[Level], free: list[int], goal: Expr, name: str) -> dict[int, Expr]:
        copies = {j: len(self.variables) + k for k, j in enumerate(free)}
        self.variables += [self.variables[j]._replace(name=f"{self._given.name(j)} (worst for {name})") for j in free]
        self.originals.update((copy, j) for j, copy in copies.items())
        images = {j: Expr.variable(copy) for j, copy in copies.items()}
        rows = (row for member in members for row in member.rows if not row.body.variables.isdisjoint(copies))
        adversary = Level(
            f"{', '.join(member.name for member in members)} (worst for {name})",
            tuple(copies.values()),
            goal.replace(images),
            1,
            name,
            tuple(row._replace(body=row.body.replace(images)) for row in rows),
        )
        self._adversaries.append(adversary)
        return images
