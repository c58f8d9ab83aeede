"""Adds to the textbook picture what happens if the follower breaks ties against the leader."""

import math
from itertools import groupby

import numpy as np
from matplotlib.axes import Axes

from ...engine.core.result import Result, Status
from .drawing import INK, PURPLE, value_and_point
from .landmarks import XY, xy_of
from .plane import Plane, Slice
from .strands import NEAR, SlicedSets

_SAMPLES = 201


def draw_pessimistic(ax: Axes, sets: SlicedSets, best: Result) -> list[XY]:
    """Draws the worst of the tied responses, and the pessimistic optimum. Returns points on what it drew."""
    plane = sets.plane
    drawn = _draw_worst_responses(ax, sets)
    point = xy_of(plane.problem, best.values)
    if point is None:
        outcome = "infeasible" if best.status is Status.INFEASIBLE else "no certified point found"
        ax.plot([], [], " ", label=f"pessimistic: {outcome}")
        return drawn
    title, face = "pessimistic optimum", PURPLE
    if best.status is not Status.OPTIMAL:
        title = "pessimistic, best found"
    elif best.details.get("attained") is False:
        title, face = "pessimistic, not attained", "white"
    point = _sharpened(sets, point)
    # Larger than a dot and smaller than the star, which it may lie on.
    ax.plot(
        *point,
        "D",
        ms=7.5,
        mfc=face,
        mec=PURPLE,
        mew=1.8,
        zorder=7.5,
        label=f"{title}: {value_and_point(plane, point)}",
    )
    return [*drawn, point]


def _worst_response(plane: Plane, piece: Slice) -> XY | None:
    """The response that is worst for the leader; None unless every response keeps the leader's constraints."""
    if not piece.responses or piece.responses != piece.inducible:
        return None
    reach = plane.ylim[0] - np.ptp(plane.ylim), plane.ylim[1] + np.ptp(plane.ylim)
    ys = np.concatenate([np.linspace(low, high, _SAMPLES) for low, high in np.clip(piece.responses, *reach)])
    ys = np.round(ys) if plane.is_integer_y else ys
    return piece.x, float(ys[plane.at(plane.problem.leader.objective, piece.x, ys).argmax()])


def _draw_worst_responses(ax: Axes, sets: SlicedSets) -> list[XY]:
    """Draws a dotted line through the worst response, wherever there is a tie."""
    plane = sets.plane
    tied = (s for s in sets.slices if s.responses and np.ptp(s.responses) > NEAR * sets.height)
    worst = [point for piece in tied if (point := _worst_response(plane, piece)) is not None]
    points: list[XY] = []
    # Within rounding of one tie, some slices hold only a part of it.
    for _, same in groupby(worst, key=lambda point: round(1e6 * point[0] / sets.width)):
        point = max(same, key=plane.cost)
        if not points or math.dist(*ax.transLimits.transform([point, points[-1]])) > 0.018:
            points.append(point)
    if points:
        size = 3.5 if len(points) > 10 else 5
        ax.plot(*np.array(points).T, "o", ms=size, mew=0, color=INK, zorder=5.5, label="worst of the tied responses")
    return points


def _sharpened(sets: SlicedSets, point: XY) -> XY:
    """Returns the best point of the slices nearby, since a certified decision keeps a margin from a tie."""
    plane = sets.plane
    x, y = point
    near = (_worst_response(plane, piece) for piece in sets.slices if abs(piece.x - x) < NEAR * sets.width)
    points = [at for at in near if at is not None and abs(at[1] - y) < NEAR * sets.height]
    return min([point, *points], key=plane.cost)
