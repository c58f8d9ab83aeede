"""What every picture of a problem shows: the axes, the feasible set, the responses and the objectives' arrows."""

import math
from collections.abc import Sequence
from itertools import groupby
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import to_rgba
from matplotlib.ticker import MaxNLocator

from ..as_written import Names
from . import drawing
from .drawing import INK, ORANGE, VERMILION, draw_set, literal
from .landmarks import XY
from .plane import Plane
from .strands import SlicedSets, Strand

_MOST_ENDS = 40


def draw_frame(ax: Axes, plane: Plane) -> None:
    """Sets the view, and names the axes after the variables."""
    problem = plane.problem
    names, follower = Names(problem.model), problem.followers[0].name
    x, y = (literal(names(problem.components[j]).text) for j in (plane.x, plane.y))
    role = "follower" if follower == "follower" else f"follower {literal(follower)}"
    ax.set(xlim=plane.xlim, ylim=plane.ylim, xlabel=f"{x} (leader)", ylabel=f"{y} ({role})")
    ax.spines[["top", "right"]].set_visible(False)
    for axis, whole in ((ax.xaxis, plane.is_integer_x), (ax.yaxis, plane.is_integer_y)):
        if whole:
            axis.set_major_locator(MaxNLocator(integer=True, steps=[1, 2, 5, 10], min_n_ticks=1))


def draw_feasible_set(ax: Axes, sets: SlicedSets) -> list[XY]:
    """Draws where both levels' constraints hold, and what only the leader's rule out. Returns points on the outline."""
    plane = sets.plane
    joint = sets.strands("joint")
    body = joint
    if sets.shows_integers_x or sets.shows_integers_y:
        relaxed = SlicedSets(Plane(plane.problem, plane.xlim, plane.ylim, relaxed=True))
        body = relaxed.strands("joint")
        draw_set(ax, relaxed, body, "without integrality", "#DCEAF5", fill="#E9F2F9", weight=4, zorder=0.6)
    if any(found.allowed != found.joint for found in sets.slices):
        label = "ruled out by the leader alone"
        draw_set(ax, sets, sets.strands("allowed"), label, "#C4C8CE", fill="#F0F1F3", weight=1.6, zorder=0.5)
    draw_set(ax, sets, joint, "joint feasible set", "#6FA8D0", fill="#CFE3F2", weight=1.8, zorder=1)
    return list(drawing.outline([*body, *joint]))


def draw_responses(ax: Axes, sets: SlicedSets) -> list[XY]:
    """Draws the follower's optimal responses and the inducible region. Returns points on them."""
    responses = sets.strands("responses")
    if any(found.responses != found.inducible for found in sets.slices):
        style: dict[str, Any] = {"weight": 2.4, "zorder": 3}
        draw_set(ax, sets, responses, "follower's responses", ORANGE, fill=to_rgba(ORANGE, 0.3), **style)
        label = "inducible region"
    else:
        label = "responses = inducible region"
    draw_set(ax, sets, sets.strands("inducible"), label, VERMILION, fill=to_rgba(VERMILION, 0.55), weight=3.0, zorder=4)
    _draw_ends(ax, sets, responses)
    _hatch_where_unbounded(ax, sets)
    return list(drawing.outline(responses))


def _draw_ends(ax: Axes, sets: SlicedSets, responses: Sequence[Strand]) -> None:
    """Marks the ends at jumps: a full dot is a response, and a hollow one is not."""
    curves = [strand for strand in responses if sets.is_flat(strand) and not sets.is_narrow(strand)]
    hollow = [end for strand in curves for end in strand.open_ends]
    uprights = [strand for strand in responses if not sets.is_flat(strand)]
    full = [
        end
        for strand in curves
        for end in ((strand.xs[0], strand.lows[0]), (strand.xs[-1], strand.lows[-1]))
        if end not in hollow and sets.jumps_at(strand, end, curves, uprights)
    ]
    if hollow and len(hollow) <= _MOST_ENDS:
        label = "approached, but not a response"
        ax.plot(*np.array(hollow).T, "o", ms=7, mfc="white", mec=VERMILION, mew=1.6, zorder=5, label=label)
    if full and len(full) <= _MOST_ENDS:
        ax.plot(*np.array(full).T, "o", ms=7.5, mew=0, color=VERMILION, zorder=4.5)


def _hatch_where_unbounded(ax: Axes, sets: SlicedSets) -> None:
    labels = iter(["follower unbounded: no response"])
    for is_unbounded, run in groupby(sets.slices, key=lambda found: found.cost == -math.inf):
        xs = [found.x for found in run]
        reach = 0.1 if sets.shows_integers_x else 0.0
        if is_unbounded and xs[-1] - xs[0] + reach > 1e-3 * sets.width:
            style: dict[str, Any] = {"fc": "none", "ec": "#A9B4C0", "hatch": "///", "lw": 0, "zorder": 1.5}
            ax.axvspan(xs[0] - reach, xs[-1] + reach, label=next(labels, None), **style)


def draw_directions(ax: Axes, plane: Plane, obstacles: list[XY]) -> None:
    """Draws the directions in which linear objectives improve, as far as can be from the obstacles."""
    obstacles = list(obstacles)
    leader, follower = plane.problem.leader.objective, plane.problem.followers[0].own_objective
    grid = [(x, y) for x in np.linspace(*plane.xlim, 41) for y in np.linspace(*plane.ylim, 41)]
    for arrow in (
        (follower, {plane.y}, "follower gains", VERMILION),
        (leader, {plane.x, plane.y}, "leader gains", INK),
    ):
        if arrow[0].degree() == 1:
            x, y = drawing.roomiest(plane, grid, obstacles)
            drawing.draw_arrow(ax, plane, (x, y), *arrow)
            steps = (-0.03, 0.03)
            obstacles += [(x + a * np.ptp(plane.xlim), y + b * np.ptp(plane.ylim)) for a in steps for b in steps]
