"""`bilevel.plot_problem`: the textbook picture of a problem in two variables."""

import math
import numbers
from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes

from ...algebra.intervals import Interval
from ...engine.core.result import Result, Status
from ...errors import InputError
from ...model.analysis import analyse
from . import drawing
from .drawing import GREEN, INK, YELLOW, check_axes, literal, value_and_point
from .framing import view
from .landmarks import XY, Optima, find_optima, iterates_of, optimum, xy_of
from .layers import Layers, chosen_layers
from .pessimism import draw_pessimistic
from .plane import Plane, drawn_variables
from .scene import draw_directions, draw_feasible_set, draw_frame, draw_responses
from .strands import NEAR, SlicedSets

FIGURE: dict[str, Any] = {"figsize": (6.8, 5.6), "layout": "constrained"}


def plot_problem(
    model: Any,
    result: Result | None = None,
    ax: Axes | None = None,
    *,
    xlim: Interval | None = None,
    ylim: Interval | None = None,
    pessimistic: bool = False,
    solution: bool = True,
    layers: int | str | Iterable[str] | None = None,
) -> Axes:
    """Draws a problem with one leader variable and one follower variable. The model is not changed.

    Args:
        model: A Pyomo model with one `Follower`.
        result: A solve of this model, whose iterates and solution are added.
        ax: Where to draw; by default on a new figure.
        xlim: The view's ends for the leader's variable; by default it holds all that matters.
        ylim: The same for the follower's.
        pessimistic: Whether the legend mentions the pessimistic optimum even where it is the same.
        solution: False hides the responses and both optima, as for an exercise.
        layers: Some of "constraints", "feasible-set", "objectives", "relaxation", "responses" and "optimum", or a
            number for so many from the start. Nothing moves as layers are added, so the pictures can overlay.

    Returns:
        The axes.

    Raises:
        InputError: If the problem has other variables, or an argument is wrong.
    """
    problem = analyse(model)
    drawn_variables(problem)
    check_axes(ax)
    xlim, ylim = _limits(xlim, "xlim"), _limits(ylim, "ylim")
    shown = chosen_layers(layers, solution=solution)
    iterates = [] if result is None else iterates_of(problem, result)
    found = None if result is None else xy_of(problem, result.values)
    optima = find_optima(problem, [] if found is None else [found])
    points = [*optima.points, *([] if found is None else [found]), *iterates]
    plane = Plane(problem, *view(problem, points, xlim, ylim))
    sets = SlicedSets(plane, (x for x, _ in points))

    ax = new_axes() if ax is None else ax
    draw_frame(ax, plane)
    canvas = Layers(ax)
    with canvas.drawing("feasible-set"):
        outlines = draw_feasible_set(ax, sets)
    with canvas.drawing("responses"):
        outlines += draw_responses(ax, sets)
    with canvas.drawing("relaxation"):
        _draw_relaxation(ax, plane, optima)
    with canvas.drawing("optimum"):
        marks = points + _draw_optimum(ax, sets, _or_best_drawn(optima.optimistic, sets))
        if optima.pessimistic is not None:
            marks += draw_pessimistic(ax, sets, optima.pessimistic)
        elif pessimistic or (result is not None and result.pessimistic):
            ax.plot([], [], " ", label="pessimistic: the same")
    with canvas.drawing("constraints"):
        boundaries = drawing.draw_constraints(ax, plane, marks)
    with canvas.drawing("objectives"):
        draw_directions(ax, plane, marks + outlines + boundaries)
    if result is not None:
        _draw_path(ax, plane, literal(result.strategy), None if result.objective is None else found, iterates)
    canvas.show_only(shown, keep_room=layers is not None)
    return ax


def new_axes() -> Axes:
    """Returns the axes of a new pyplot figure, of the size that suits the picture."""
    import matplotlib.pyplot as plt

    ax: Axes = plt.subplots(**FIGURE)[1]
    return ax


def _draw_relaxation(ax: Axes, plane: Plane, optima: Optima) -> None:
    if optima.relaxed is not None:
        label = f"relaxation's optimum: {value_and_point(plane, optima.relaxed)}"
        ax.plot(*optima.relaxed, "s", ms=8, mfc="white", mec=INK, mew=1.4, zorder=6, label=label)
    elif optima.is_relaxation_unbounded:
        ax.plot([], [], " ", label="the relaxation is unbounded")


def _limits(given: Any, name: str) -> Interval | None:
    if given is None:
        return None
    ends = list(given) if isinstance(given, Sequence | np.ndarray) else []
    if len(ends) != 2 or not all(isinstance(e, numbers.Real) and math.isfinite(e) for e in ends) or ends[0] >= ends[1]:
        raise InputError(f"{name} must be two finite numbers, the smaller first, not {given!r}.")
    return float(ends[0]), float(ends[1])


def _or_best_drawn(found: Result, sets: SlicedSets) -> Result:
    """Returns the result or, if it is unproven, a better certified point from the drawn inducible region."""
    plane = sets.plane
    points = [(piece.x, y) for piece in sets.slices for run in piece.inducible for y in run]
    if found.status in (Status.OPTIMAL, Status.INFEASIBLE, Status.UNBOUNDED) or not points:
        return found
    values = plane.at(plane.problem.leader.objective, *np.array(points).T)
    if found.objective is not None and plane.problem.leader.sign * found.objective <= values.min():
        return found
    # The very best may be an open end, so the best of a few nearby columns are tried too.
    columns = {round(200 * points[k][0] / sets.width): points[k] for k in values.argsort()[::-1]}
    ranked = sorted(columns.values(), key=plane.cost)
    drawn = optimum(plane.problem, ranked[:4], only_certify=True)
    return found if drawn.objective is None else drawn


def _draw_optimum(ax: Axes, sets: SlicedSets, best: Result) -> list[XY]:
    """Draws the optimum and the leader's level curve through it. Returns points on that curve."""
    plane = sets.plane
    point = xy_of(plane.problem, best.values)
    if point is None or best.objective is None:
        is_proven = best.status in (Status.INFEASIBLE, Status.UNBOUNDED)
        ax.plot([], [], " ", label=f"the problem is {best.status}" if is_proven else "no certified point found")
        return []
    leader = plane.problem.leader
    curves = drawing.level_curves(plane, leader.objective, leader.sign * best.objective)
    for position, curve in enumerate(curves):
        label = None if position else "equally good for the leader"
        ax.plot(*curve.T, color=INK, lw=0.8, ls=(0, (6, 2, 1, 2)), zorder=2.5, label=label)
    title = "bilevel optimum" if best.status is Status.OPTIMAL else "best found, unproven"
    face = YELLOW
    for end in (end for strand in sets.strands("inducible") for end in strand.open_ends):
        is_near = math.dist(*ax.transLimits.transform([point, end])) < NEAR
        if is_near and plane.cost(end) < plane.cost(point):
            title, face, point = "approached, not attained", "white", end
            break
    else:
        point = _sharpened(sets, point)
    ax.plot(*point, "*", ms=17, mfc=face, mec=INK, mew=0.9, zorder=7, label=f"{title}: {value_and_point(plane, point)}")
    return [(x, y) for curve in curves for x, y in curve[::4]]


def _sharpened(sets: SlicedSets, point: XY) -> XY:
    """Returns the best point of the slices nearby, since solvers leave a smooth optimum off in the third digit."""
    plane = sets.plane
    x, y = point
    runs = [(s.x, run) for s in sets.slices if abs(s.x - x) < NEAR * sets.width for run in s.inducible]
    near = [(at, min(max(y, low), high)) for at, (low, high) in runs]
    best = min((at for at in near if abs(at[1] - y) < NEAR * sets.height), key=plane.cost, default=point)
    return best if math.isclose(plane.cost(best), plane.cost(point), rel_tol=NEAR) else point


def _draw_path(ax: Axes, plane: Plane, name: str, solution: XY | None, iterates: list[XY]) -> None:
    if any(solution is None or math.dist(*ax.transLimits.transform([point, solution])) > 0.01 for point in iterates):
        ax.plot(*np.array(iterates).T, "o", ms=6, color=GREEN, mec="white", zorder=6.5, label=f"iterates of {name}")
        drawing.draw_steps(ax, iterates, GREEN)
    if solution is not None:
        label = f"solution of {name}: {value_and_point(plane, solution)}"
        ax.plot(*solution, "o", ms=19, mfc="none", mec=GREEN, mew=1.8, zorder=8, label=label)
