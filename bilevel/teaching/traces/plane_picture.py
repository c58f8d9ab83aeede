"""A problem in two variables after one step of a trace."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.colors import to_rgba
from matplotlib.lines import Line2D
from matplotlib.patches import Patch

from ...algebra.vectorised import Array
from ...model.structure import Structure
from ..pictures import drawing
from ..pictures.drawing import GREEN, INK, PURPLE, VERMILION, YELLOW, check_axes, legend_below
from ..pictures.framing import view
from ..pictures.landmarks import XY, xy_of
from ..pictures.plane import Plane, drawn_variables
from ..pictures.scene import draw_feasible_set, draw_frame, draw_responses
from ..pictures.strands import SlicedSets
from ..pictures.textbook import new_axes
from .recording import TraceStep
from .relations import Disjunction

_MESH = 401
_NEAREST_FOR_AN_ARROW = 0.02
_SHADES = {
    "outside this node": to_rgba("white", 0.7),
    "cut off earlier": to_rgba("#6B7280", 0.3),
    "cut off now": to_rgba(PURPLE, 0.35),
    "between the branches": to_rgba(GREEN, 0.22),
}
_LINES: dict[str, dict[str, Any]] = {
    "binds in this node": {"color": GREEN, "lw": 6.5, "alpha": 0.45},
    "branch": {"color": GREEN, "lw": 2.0, "ls": (0, (4, 2))},
}
_MARKS: dict[str, dict[str, Any]] = {
    "this step's point": {"marker": "s", "ms": 9, "mfc": "white", "mec": INK, "mew": 1.6, "zorder": 8},
    "follower's response": {"marker": "o", "ms": 11, "mfc": "none", "mec": VERMILION, "mew": 1.8, "zorder": 7.5},
    "incumbent": {"marker": "*", "ms": 24, "mfc": YELLOW, "mec": INK, "mew": 0.9, "zorder": 7},
}


class PlanePicture:
    """Draws the steps of one trace, all in the same view and with the same legend.

    Raises:
        InputError: If the problem has not one variable at each level.
    """

    def __init__(self, problem: Structure, steps: Sequence[TraceStep]) -> None:
        self._problem = problem
        self._steps = steps
        self._variables = set(drawn_variables(problem))
        visited = (self._xy(values) for step in steps for values in (step.point, step.response, step.best))
        self._points = [point for point in visited if point is not None]
        self._plane = Plane(problem, *view(problem, self._points, None, None))
        self._sets = SlicedSets(self._plane, (x for x, _ in self._points))
        self._xs = np.linspace(*self._plane.xlim, _MESH)
        self._ys = np.linspace(*self._plane.ylim, _MESH)

    def draw(self, number: int, ax: Axes | None, *, legend: bool = True) -> Axes:
        """Draws the step with this number, and returns the axes."""
        check_axes(ax)
        ax = new_axes() if ax is None else ax
        step = self._steps[number - 1]
        draw_frame(ax, self._plane)
        draw_feasible_set(ax, self._sets)
        draw_responses(ax, self._sets)
        drawing.draw_constraints(ax, self._plane, self._points)
        overlays = self._overlays(step)
        # Each shade covers only what those before it have left. A cut holds only within its node.
        left = np.ones((_MESH, _MESH))
        for label in _SHADES:
            heights = self._satisfaction(overlays[label])
            self._shade(ax, np.maximum(heights, -left), label)
            left = np.minimum(left, heights)
        for label, style in _LINES.items():
            self._draw_boundaries(ax, overlays[label], gid=label, **style)
        self._draw_marks(ax, step)
        ax.set(xlim=self._plane.xlim, ylim=self._plane.ylim)
        if legend:
            legend_below(ax, self.legend_entries(ax))
        return ax

    def legend_entries(self, ax: Axes) -> list[Artist]:
        """Returns the entries for all that any step shows, given axes on which one is drawn."""
        used = {label for step in self._steps for label, shown in self._overlays(step).items() if shown}
        entries = ax.get_legend_handles_labels()[0]
        entries += [Line2D([], [], ls="", label=label, **style) for label, style in _MARKS.items()]
        entries += [Patch(fc=colour, ec="#C4C8CE", label=label) for label, colour in _SHADES.items() if label in used]
        return entries + [Line2D([], [], label=label, **style) for label, style in _LINES.items() if label in used]

    def _overlays(self, step: TraceStep) -> dict[str, list[Disjunction]]:
        """What to shade or trace at a step, by its label in the legend."""
        above = (other for other in self._steps[: step.number - 1] if other.node == step.node[: len(other.node)])
        conditions = list(filter(self._is_drawable, step.conditions))
        branches = list(filter(self._is_drawable, step.branches))
        splits = [branch.relations[0] for branch in branches if not _is_an_equation(branch)]
        return {
            "cut off earlier": [cut for other in above for cut in other.cuts if self._is_drawable(cut)],
            "outside this node": [condition for condition in conditions if not _is_an_equation(condition)],
            "cut off now": list(filter(self._is_drawable, step.cuts)),
            "between the branches": [replace(branches[0], relations=tuple(splits))] if len(splits) > 1 else [],
            "binds in this node": list(filter(_is_an_equation, conditions)),
            "branch": branches,
        }

    def _shade(self, ax: Axes, heights: Array, label: str) -> None:
        """Shades where the heights on the mesh are negative."""
        if heights.min() >= 0:
            return
        shade = ax.contourf(self._xs, self._ys, heights, [2 * heights.min(), 0.0], colors=[_SHADES[label]])
        shade.set(gid=label, zorder=4.8 if label == "outside this node" else 1.5)
        if label == "cut off now" and heights.max() > 0:
            ax.contour(self._xs, self._ys, heights, [0.0], colors=PURPLE, linewidths=1.5, zorder=3.5)

    def _satisfaction(self, disjunctions: Sequence[Disjunction]) -> Array:
        """Heights on the mesh that are negative where a disjunction fails. One that is undefined counts as holding."""
        heights = np.ones((_MESH, _MESH))
        for disjunction in disjunctions:
            with np.errstate(all="ignore"):
                bodies = [self._plane.at(each.body, self._xs, self._ys[:, None]) for each in disjunction.relations]
            heights = np.minimum(heights, np.nan_to_num(np.max(bodies, axis=0), nan=1.0, neginf=-1.0))
        return heights

    def _draw_boundaries(self, ax: Axes, disjunctions: Sequence[Disjunction], **style: Any) -> None:
        for disjunction in disjunctions:
            for curve in drawing.level_curves(self._plane, disjunction.relations[0].body, 0.0):
                ax.plot(*curve.T, zorder=5, **style)

    def _draw_marks(self, ax: Axes, step: TraceStep) -> None:
        point, response = self._xy(step.point), self._xy(step.response)
        for (label, style), at in zip(_MARKS.items(), (point, response, self._xy(step.best)), strict=True):
            if at is not None and (label != "follower's response" or at != point):
                ax.plot(*at, ls="", gid=label, **style)
        if point and response and math.dist(*ax.transLimits.transform([point, response])) > _NEAREST_FOR_AN_ARROW:
            arrow = {"arrowstyle": "-|>", "color": VERMILION, "lw": 1.5, "shrinkA": 6, "shrinkB": 7}
            ax.annotate("", response, point, arrowprops=arrow, zorder=7.5)

    def _is_drawable(self, disjunction: Disjunction) -> bool:
        """False for one on a multiplier, which has no axis."""
        return all(relation.body.variables <= self._variables for relation in disjunction.relations)

    def _xy(self, values: Mapping[str, float] | None) -> XY | None:
        return xy_of(self._problem, values)


def _is_an_equation(disjunction: Disjunction) -> bool:
    return disjunction.relations[0].sense == "=="
