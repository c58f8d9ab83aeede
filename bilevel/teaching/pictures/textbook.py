"""`bilevel.plot_problem`: the textbook picture of a problem in two variables."""

import math
import numbers
from collections.abc import Sequence
from itertools import groupby
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import to_rgba
from matplotlib.ticker import MaxNLocator

from ...algebra.intervals import Interval
from ...engine.core.result import Result, Status
from ...errors import InputError
from ...model.analysis import analyse
from ...solvers.interface import Outcome
from ..as_written import Names
from . import drawing
from .drawing import GREEN, INK, ORANGE, VERMILION, check_axes, draw_set, legend_below, literal, place
from .framing import view
from .landmarks import Spot, iterates_of, optimum, relaxation_optimum, spot_of
from .pessimism import draw_pessimistic, pessimistic_optimum
from .plane import Plane, drawn_variables
from .tracing import NEAR, SETS, Strand, Tracing

FIGURE: dict[str, Any] = {"figsize": (6.8, 5.6), "layout": "constrained"}

_MOST_ENDS = 40


def plot_problem(
    model: Any,
    result: Result | None = None,
    ax: Axes | None = None,
    *,
    xlim: Interval | None = None,
    ylim: Interval | None = None,
    pessimistic: bool = False,
) -> Axes:
    """Draws a problem with one leader variable and one follower variable, and returns the axes.

    It shows the joint feasible set, the follower's responses, the inducible region, the relaxation's
    optimum and the true one. A `result` adds its strategy's iterates and answer. The model is not changed.
    The pessimistic optimum is marked where ties make a difference, and always with `pessimistic`.
    """
    problem = analyse(model)
    drawn_variables(problem)
    check_axes(ax)
    xlim, ylim = _limits(xlim, "xlim"), _limits(ylim, "ylim")
    iterates = [] if result is None else iterates_of(problem, result)
    answer = None if result is None else spot_of(problem, result.values)
    best, relaxation = optimum(problem, [answer] if answer else []), relaxation_optimum(problem)
    relaxed = (
        spot_of(problem, problem.named(relaxation.values or {})) if relaxation.outcome is Outcome.OPTIMAL else None
    )
    finite = None if best.status is Status.UNBOUNDED else spot_of(problem, best.values)
    wary = pessimistic_optimum(problem, best, [answer] if answer else [])
    safest = None if wary is None else spot_of(problem, wary.values)
    spots = [spot for spot in (finite, safest, relaxed, answer, *iterates) if spot is not None]
    plane = Plane(problem, *view(problem, spots, xlim, ylim))
    tracing = Tracing(plane, (spot[0] for spot in spots))

    if ax is None:
        import matplotlib.pyplot as plt

        ax = plt.subplots(**FIGURE)[1]
    _frame(ax, plane)
    outlines = _draw_sets(ax, tracing)
    if relaxed is not None:
        label = f"relaxation's optimum: {place(plane, relaxed)}"
        ax.plot(*relaxed, "s", ms=8, mfc="white", mec=INK, mew=1.4, zorder=6, label=label)
    elif relaxation.outcome is Outcome.UNBOUNDED:
        ax.plot([], [], " ", label="the relaxation is unbounded")
    marks = [*spots, *_draw_optimum(ax, tracing, _or_best_drawn(best, tracing))]
    if wary is not None:
        marks += draw_pessimistic(ax, tracing, wary)
    elif pessimistic or (result is not None and result.pessimistic):
        ax.plot([], [], " ", label="pessimistic: the same")
    _draw_directions(ax, plane, [*marks, *outlines, *drawing.draw_constraints(ax, plane, marks)])
    if result is not None:
        _draw_path(ax, plane, literal(result.strategy), None if result.objective is None else answer, iterates)
    legend_below(ax)
    return ax


def _limits(given: Any, name: str) -> Interval | None:
    if given is None:
        return None
    ends = list(given) if isinstance(given, Sequence | np.ndarray) else []
    if len(ends) != 2 or not all(isinstance(e, numbers.Real) and math.isfinite(e) for e in ends) or ends[0] >= ends[1]:
        raise InputError(f"{name} must be two finite numbers, the smaller first, not {given!r}.")
    return float(ends[0]), float(ends[1])


def _or_best_drawn(found: Result, tracing: Tracing) -> Result:
    """Where no strategy proves anything, the best point of the drawn region may still be certified."""
    plane = tracing.plane
    spots = [(piece.x, y) for piece in tracing.slices for run in piece.inducible for y in run]
    if found.status in (Status.OPTIMAL, Status.INFEASIBLE, Status.UNBOUNDED) or not spots:
        return found
    values = plane.at(plane.problem.leader.objective, *np.array(spots).T)
    if found.objective is not None and plane.problem.leader.sign * found.objective <= values.min():
        return found
    # The very best may be an open end, so the best of a few nearby columns are tried too.
    columns = {round(200 * spots[k][0] / tracing.width): spots[k] for k in values.argsort()[::-1]}
    ranked = sorted(columns.values(), key=plane.cost)
    drawn = optimum(plane.problem, ranked[:4], only_certify=True)
    return found if drawn.objective is None else drawn


def _frame(ax: Axes, plane: Plane) -> None:
    problem = plane.problem
    names, follower = Names(problem.model), problem.followers[0].name
    x, y = (literal(names(problem.components[j]).text) for j in (plane.x, plane.y))
    role = "follower" if follower == "follower" else f"follower {literal(follower)}"
    ax.set(xlim=plane.xlim, ylim=plane.ylim, xlabel=f"{x} (leader)", ylabel=f"{y} ({role})")
    ax.spines[["top", "right"]].set_visible(False)
    for axis, whole in ((ax.xaxis, plane.whole_x), (ax.yaxis, plane.whole_y)):
        if whole:
            axis.set_major_locator(MaxNLocator(integer=True, steps=[1, 2, 5, 10], min_n_ticks=1))


def _draw_sets(ax: Axes, tracing: Tracing) -> list[Spot]:
    """Returns points on what it drew."""
    plane = tracing.plane
    allowed, joint, responses, inducible = map(tracing.strands, SETS)
    body = joint
    if tracing.separate_x or tracing.separate_y:
        loose = Tracing(Plane(plane.problem, plane.xlim, plane.ylim, relaxed=True))
        body = loose.strands("joint")
        draw_set(ax, loose, body, "without integrality", "#DCEAF5", fill="#E9F2F9", weight=4, zorder=0.6)
    if any(found.allowed != found.joint for found in tracing.slices):
        label = "ruled out by the leader alone"
        draw_set(ax, tracing, allowed, label, "#C4C8CE", fill="#F0F1F3", weight=1.6, zorder=0.5)
    draw_set(ax, tracing, joint, "joint feasible set", "#6FA8D0", fill="#CFE3F2", weight=1.8, zorder=1)
    if any(found.responses != found.inducible for found in tracing.slices):
        style: dict[str, Any] = {"weight": 2.4, "zorder": 3}
        draw_set(ax, tracing, responses, "follower's responses", ORANGE, fill=to_rgba(ORANGE, 0.3), **style)
        label = "inducible region"
    else:
        label = "responses = inducible region"
    draw_set(ax, tracing, inducible, label, VERMILION, fill=to_rgba(VERMILION, 0.55), weight=3.0, zorder=4)
    _draw_ends(ax, tracing, responses)
    _draw_gaps(ax, tracing)
    return list(drawing.outline([*body, *joint, *responses]))


def _draw_ends(ax: Axes, tracing: Tracing, responses: Sequence[Strand]) -> None:
    """At a jump, a full dot is a response and a hollow one is not."""
    curves = [strand for strand in responses if tracing.is_flat(strand) and not tracing.is_narrow(strand)]
    hollow = [end for strand in curves for end in strand.open_ends]
    uprights = [strand for strand in responses if not tracing.is_flat(strand)]
    full = [
        end
        for strand in curves
        for end in ((strand.xs[0], strand.lows[0]), (strand.xs[-1], strand.lows[-1]))
        if end not in hollow and tracing.jumps_at(strand, end, curves, uprights)
    ]
    if hollow and len(hollow) <= _MOST_ENDS:
        label = "approached, but not a response"
        ax.plot(*np.array(hollow).T, "o", ms=7, mfc="white", mec=VERMILION, mew=1.6, zorder=5, label=label)
    if full and len(full) <= _MOST_ENDS:
        ax.plot(*np.array(full).T, "o", ms=7.5, mew=0, color=VERMILION, zorder=4.5)


def _draw_gaps(ax: Axes, tracing: Tracing) -> None:
    """Where the follower is infeasible the picture is empty. Where it is unbounded, that needs saying."""
    labels = iter(["follower unbounded: no response"])
    for is_endless, run in groupby(tracing.slices, key=lambda found: found.cost == -math.inf):
        xs, reach = [found.x for found in run], 0.1 * tracing.separate_x
        if is_endless and xs[-1] - xs[0] + reach > 1e-3 * tracing.width:
            style: dict[str, Any] = {"fc": "none", "ec": "#A9B4C0", "hatch": "///", "lw": 0, "zorder": 1.5}
            ax.axvspan(xs[0] - reach, xs[-1] + reach, label=next(labels, None), **style)


def _draw_directions(ax: Axes, plane: Plane, obstacles: list[Spot]) -> None:
    """Arrows for the ways in which linear objectives improve. The room that they take is added to the obstacles."""
    leader, follower = plane.problem.leader.objective, plane.problem.followers[0].stake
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


def _draw_optimum(ax: Axes, tracing: Tracing, best: Result) -> list[Spot]:
    """Returns points on the level curve through the optimum."""
    plane = tracing.plane
    spot = spot_of(plane.problem, best.values)
    if spot is None or best.objective is None:
        is_proven = best.status in (Status.INFEASIBLE, Status.UNBOUNDED)
        ax.plot([], [], " ", label=f"the problem is {best.status}" if is_proven else "no certified point found")
        return []
    leader = plane.problem.leader
    curves = drawing.level_curves(plane, leader.objective, leader.sign * best.objective)
    for position, curve in enumerate(curves):
        label = None if position else "equally good for the leader"
        ax.plot(*curve.T, color=INK, lw=0.8, ls=(0, (6, 2, 1, 2)), zorder=2.5, label=label)
    title, face = "bilevel optimum" if best.status is Status.OPTIMAL else "best found, unproven", "#F5C400"
    for end in (end for strand in tracing.strands("inducible") for end in strand.open_ends):
        is_near = math.dist(*ax.transLimits.transform([spot, end])) < NEAR
        if is_near and plane.cost(end) < plane.cost(spot):
            title, face, spot = "approached, not attained", "white", end
            break
    else:
        spot = _sharpened(tracing, spot)
    ax.plot(*spot, "*", ms=17, mfc=face, mec=INK, mew=0.9, zorder=7, label=f"{title}: {place(plane, spot)}")
    return [(x, y) for curve in curves for x, y in curve[::4]]


def _sharpened(tracing: Tracing, spot: Spot) -> Spot:
    """Within their tolerances, solvers leave a smooth optimum off in the third digit. The slices are finer."""
    plane, (x, y) = tracing.plane, spot
    runs = [(s.x, run) for s in tracing.slices if abs(s.x - x) < NEAR * tracing.width for run in s.inducible]
    near = [(at, min(max(y, low), high)) for at, (low, high) in runs]
    best = min((at for at in near if abs(at[1] - y) < NEAR * tracing.height), key=plane.cost, default=spot)
    return best if math.isclose(plane.cost(best), plane.cost(spot), rel_tol=NEAR) else spot


def _draw_path(ax: Axes, plane: Plane, name: str, answer: Spot | None, iterates: list[Spot]) -> None:
    if any(answer is None or math.dist(*ax.transLimits.transform([spot, answer])) > 0.01 for spot in iterates):
        ax.plot(*np.array(iterates).T, "o", ms=6, color=GREEN, mec="white", zorder=6.5, label=f"iterates of {name}")
        drawing.draw_steps(ax, iterates, GREEN)
    if answer is not None:
        label = f"answer of {name}: {place(plane, answer)}"
        ax.plot(*answer, "o", ms=19, mfc="none", mec=GREEN, mew=1.8, zorder=8, label=label)
