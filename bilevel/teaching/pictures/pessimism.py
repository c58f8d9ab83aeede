"""Adds to the textbook picture what happens if the follower breaks ties against the leader."""

import math
from dataclasses import replace
from itertools import groupby

import numpy as np
from matplotlib.axes import Axes

from ...certification.pessimism import PessimisticChecker
from ...clock import Clock
from ...engine.core.result import Result, Status
from ...model.structure import Structure
from .drawing import INK, PURPLE, place
from .landmarks import Spot, optimum, spot_of
from .plane import Plane, Slice
from .tracing import NEAR, Tracing

_SECONDS_TO_CHECK = 2.0
_SAMPLES = 201


def pessimistic_optimum(problem: Structure, optimistic: Result, starts: list[Spot]) -> Result | None:
    """None where the optimistic outcome holds whatever the follower picks."""
    against = replace(problem, pessimistic=True)
    if optimistic.objective is not None:
        point = {j: optimistic.values[v.name] for j, v in enumerate(problem.variables)}
        _, certificate = PessimisticChecker(against).polish_and_certify(point, Clock(_SECONDS_TO_CHECK))
        worst = certificate.pessimistic_objective
        if worst is not None and _agree(worst, optimistic.objective):
            return None
    elif optimistic.status is not Status.UNBOUNDED:
        return None
    found = optimum(against, starts)
    return None if found.status is Status.UNBOUNDED else found


def draw_pessimistic(ax: Axes, tracing: Tracing, best: Result) -> list[Spot]:
    """The worst answers and the pessimistic optimum. Returns points on what it drew."""
    plane = tracing.plane
    drawn = _draw_worst_answers(ax, tracing)
    spot = spot_of(plane.problem, best.values)
    if spot is None:
        outcome = "infeasible" if best.status is Status.INFEASIBLE else "no certified point found"
        ax.plot([], [], " ", label=f"pessimistic: {outcome}")
        return drawn
    title, face = "pessimistic optimum", PURPLE
    if best.status is not Status.OPTIMAL:
        title = "pessimistic, best found"
    elif best.details.get("attained") is False:
        title, face = "pessimistic, not attained", "white"
    spot = _sharpened(tracing, spot)
    # Larger than a dot and smaller than the star, which it may lie on.
    ax.plot(*spot, "D", ms=7.5, mfc=face, mec=PURPLE, mew=1.8, zorder=7.5, label=f"{title}: {place(plane, spot)}")
    return [*drawn, spot]


def _agree(one: float, other: float) -> bool:
    return math.isclose(one, other, rel_tol=1e-4, abs_tol=1e-9)


def _worst(plane: Plane, piece: Slice) -> Spot | None:
    """None unless every response keeps the leader's constraints."""
    if not piece.responses or piece.responses != piece.inducible:
        return None
    reach = plane.ylim[0] - np.ptp(plane.ylim), plane.ylim[1] + np.ptp(plane.ylim)
    ys = np.concatenate([np.linspace(low, high, _SAMPLES) for low, high in np.clip(piece.responses, *reach)])
    ys = np.round(ys) if plane.whole_y else ys
    return piece.x, float(ys[plane.at(plane.problem.leader.objective, piece.x, ys).argmax()])


def _draw_worst_answers(ax: Axes, tracing: Tracing) -> list[Spot]:
    """Only where there is a choice, and spaced out into a dotted line."""
    plane = tracing.plane
    tied = (s for s in tracing.slices if s.responses and np.ptp(s.responses) > NEAR * tracing.height)
    worst = [spot for piece in tied if (spot := _worst(plane, piece)) is not None]
    spots: list[Spot] = []
    # Within rounding of one tie, some slices hold only a part of it.
    for _, same in groupby(worst, key=lambda spot: round(1e6 * spot[0] / tracing.width)):
        spot = max(same, key=plane.cost)
        if not spots or math.dist(*ax.transLimits.transform([spot, spots[-1]])) > 0.018:
            spots.append(spot)
    if spots:
        size = 3.5 if len(spots) > 10 else 5
        ax.plot(*np.array(spots).T, "o", ms=size, mew=0, color=INK, zorder=5.5, label="worst of the tied answers")
    return spots


def _sharpened(tracing: Tracing, spot: Spot) -> Spot:
    """A certified decision keeps a margin from a tie, and the slices go right up to it."""
    plane, (x, y) = tracing.plane, spot
    near = (_worst(plane, piece) for piece in tracing.slices if abs(piece.x - x) < NEAR * tracing.width)
    spots = [at for at in near if at is not None and abs(at[1] - y) < NEAR * tracing.height]
    return min([spot, *spots], key=plane.cost)
