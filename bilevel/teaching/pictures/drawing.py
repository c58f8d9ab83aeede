"""Puts sets, constraints and arrows on Matplotlib axes."""

import math
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
from contourpy import LineType, contour_generator
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.legend import Legend
from matplotlib.patches import PathPatch
from matplotlib.path import Path
from matplotlib.patheffects import withStroke
from matplotlib.transforms import ScaledTranslation

from ... import numerics
from ...algebra.calculus import gradient
from ...algebra.expr import Expr
from ...algebra.program import Row
from ...algebra.vectorised import Array
from ...errors import InputError
from ..notation import printable
from .landmarks import XY
from .plane import Plane
from .strands import SlicedSets, Strand

# From Okabe and Ito's palette, which colour-blind readers can tell apart.
BLUE = "#0072B2"
VERMILION = "#D55E00"
ORANGE = "#E69F00"
GREEN = "#009E73"
PURPLE = "#9B4F96"
YELLOW = "#F5C400"
INK = "#30343A"

_MESH = 241
_MOST_NAMED_CONSTRAINTS = 10
_MOST_NUMBERED_STEPS = 12
_HALO = [withStroke(linewidth=2.5, foreground="white")]


def literal(text: object) -> str:
    """Escapes dollar signs, between which Matplotlib reads mathematics."""
    return printable(text).replace("$", r"\$")


def check_axes(ax: object) -> None:
    """Raises `InputError` unless `ax` is None or one Axes."""
    if not isinstance(ax, Axes | None):
        raise InputError(f"ax must be one Matplotlib Axes, such as plt.subplots()[1], not {type(ax).__name__}.")


def legend_below(ax: Axes, handles: Sequence[Artist] | None = None) -> Legend:
    """Adds a legend under the axis label, in two columns if they fit. By default it lists all that has a label."""
    anchor = ax.transAxes + ScaledTranslation(0, -0.5, ax.figure.dpi_scale_trans)
    place: dict[str, Any] = {"loc": "upper center", "bbox_to_anchor": (0.5, 0), "bbox_transform": anchor}
    spacing: dict[str, Any] = {"columnspacing": 1.2, "labelspacing": 0.7, "markerscale": 0.8}
    for columns in (2, 1):
        legend = ax.legend(handles=handles, ncols=columns, frameon=False, fontsize=9, **spacing, **place)
        if legend.get_window_extent().width <= 1.25 * ax.bbox.width:
            break
    if ax.figure.get_layout_engine() is None and (cell := ax.get_subplotspec()) is not None:
        # No layout engine will make room, so the legend takes it from the axes, as a colour bar does.
        left, bottom, width, height = cell.get_position(ax.figure).bounds  # type: ignore[arg-type]
        taken = min((legend.get_window_extent().height + ax.figure.dpi / 8) / ax.figure.bbox.height, height / 2)
        ax.set_position((left, bottom + taken, width, height - taken))
        ax.set_in_layout(True)
    return legend


def draw_set(
    ax: Axes,
    sets: SlicedSets,
    strands: Sequence[Strand],
    label: str,
    colour: str,
    *,
    fill: Any,
    weight: float,
    **style: Any,
) -> None:
    """Draws a set as up to three artists: its areas, its curves and its lone points. The first carries the label."""
    areas, curves, dots = [], [], []
    for strand in strands:
        xs, lows, highs = np.array(strand.xs), np.array(strand.lows), np.array(strand.highs)
        narrow, flat = sets.is_narrow(strand), sets.is_flat(strand)
        if narrow and flat:
            dots.append((xs.mean(), lows.mean()))
        elif narrow:
            curves.append([(xs.mean(), lows.min()), (xs.mean(), highs.max())])
        elif flat:
            curves.append(list(zip(xs, (lows + highs) / 2, strict=True)))
        else:
            outline = [*zip(xs, lows, strict=True), *zip(xs[::-1], highs[::-1], strict=True), (xs[0], lows[0])]
            areas.append(Path(outline, closed=True))
    labels = iter([label])
    shared = {"gid": label, "zorder": style.pop("zorder")}
    if areas:
        ax.add_artist(patch := PathPatch(Path.make_compound_path(*areas), fc=fill, lw=0, label=next(labels), **shared))
        patch.set_clip_path(ax.patch)
    if curves:
        line = np.array([point for curve in curves for point in (*curve, (np.nan, np.nan))])
        ax.plot(*line.T, color=colour, lw=weight, solid_capstyle="round", label=next(labels, None), **shared, **style)
    if dots:
        ax.plot(*np.array(dots).T, "o", color=colour, ms=2.5 + 1.6 * weight, mew=0, label=next(labels, None), **shared)


def draw_constraints(ax: Axes, plane: Plane, avoid: Sequence[XY]) -> list[XY]:
    """Draws each constraint's boundary, with its name, and the variables' bounds. Returns points on the boundaries."""
    problem = plane.problem
    taken = list(avoid)
    drawn: list[XY] = []
    shows_names = sum(len(level.rows) for level in problem.levels) <= _MOST_NAMED_CONSTRAINTS
    for level in problem.levels:
        colour, dashes = (PURPLE, (0, (5, 2))) if level is problem.leader else ("#6B7280", "-")
        for row in level.rows:
            for side in sorted({row.lower, row.upper} - {-math.inf, math.inf}):
                curves = level_curves(plane, row.body, side)
                for curve in curves:
                    ax.plot(*curve.T, color=colour, ls=dashes, lw=0.9, zorder=2, gid="constraint")
                    drawn += map(tuple, curve[::4])
                longest = max(curves, key=len, default=np.empty(0))
                if shows_names and len(longest) > 8:
                    at = _place_for_name(plane, row, longest, taken)
                    outward = row.body if side == row.upper else -row.body
                    name = literal(row.name.removeprefix(f"{level.name}."))
                    _write_along(ax, plane, longest[at - 2 : at + 3], outward, name, colour)
                    taken.append(tuple(longest[at]))
    for j, draw, (low, high) in ((plane.x, ax.axvline, plane.xlim), (plane.y, ax.axhline, plane.ylim)):
        for bound in (problem.variables[j].lower, problem.variables[j].upper):
            if low < bound < high:
                draw(bound, color="#9CA3AF", lw=0.7, ls=":", zorder=2)
    return drawn


def level_curves(plane: Plane, expr: Expr, value: float) -> list[Array]:
    """Returns the curves in the view on which the expression has the value."""
    xs, ys = np.linspace(*plane.xlim, _MESH), np.linspace(*plane.ylim, _MESH)
    heights = np.ma.masked_invalid(plane.at(expr, xs, ys[:, None]))
    curves = contour_generator(xs, ys, heights, line_type=LineType.Separate).lines(value)
    return [np.asarray(curve) for curve in curves]


def draw_arrow(ax: Axes, plane: Plane, middle: XY, expr: Expr, among: set[int], text: str, colour: str) -> None:
    """Draws the direction in which `expr` falls fastest on the page, at right angles to its level curve."""
    slopes = gradient(expr, among)
    stretch = (np.ptp(plane.xlim) / ax.bbox.width, np.ptp(plane.ylim) / ax.bbox.height)
    way = -np.array([plane.at(slopes.get(j, Expr()), *middle) for j in (plane.x, plane.y)]) * stretch
    way /= np.hypot(*way)
    centre = ax.transData + ScaledTranslation(way[0] * 10 / 72, way[1] * 10 / 72, ax.figure.dpi_scale_trans)
    arrow = {"arrowstyle": "-|>", "color": colour, "lw": 1.2, "shrinkA": 0, "shrinkB": 0, "mutation_scale": 11}
    place: dict[str, Any] = {"textcoords": "offset points", "zorder": 5}
    ax.annotate("", middle, tuple(-24 * way), xycoords=centre, arrowprops=arrow, **place)
    below = (0, -4 - 13 * abs(way[1]))
    ax.annotate(text, middle, below, ha="center", va="top", color=colour, size=8.5, path_effects=_HALO, **place)


def draw_steps(ax: Axes, points: Sequence[XY], colour: str) -> None:
    """Numbers the first points and joins them by arrows. One that would cover an earlier one is passed over."""
    shown: list[XY] = []
    arrow = {"arrowstyle": "-|>", "color": colour, "connectionstyle": "arc3,rad=0.25", "shrinkA": 4, "shrinkB": 7}
    style: dict[str, Any] = {"color": colour, "size": 9, "weight": "bold", "path_effects": _HALO, "zorder": 9}
    for position, point in enumerate(points, 1):
        if all(math.dist(*ax.transLimits.transform([point, other])) > 0.04 for other in shown):
            ax.annotate(str(position), point, (9, 9), textcoords="offset points", **style)
            if shown:
                ax.annotate("", point, shown[-1], arrowprops=arrow, zorder=8)
            shown.append(point)
        if len(shown) == _MOST_NUMBERED_STEPS:
            return


def roomiest(plane: Plane, candidates: Sequence[XY], obstacles: Sequence[XY]) -> XY:
    """Returns the candidate that is farthest from the obstacles and from the frame."""
    points = _in_view(plane, np.array(candidates))
    room = np.minimum(points, 1 - points).min(axis=1)
    if len(obstacles):
        room = np.minimum(room, _distances(points, _in_view(plane, np.array(obstacles))))
    return candidates[int(room.argmax())]


def outline(strands: Sequence[Strand]) -> Iterator[XY]:
    """Yields points along the strands' edges."""
    for strand in strands:
        stride = max(len(strand.xs) // 60, 1)
        for ys in (strand.lows, strand.highs):
            yield from zip(strand.xs[::stride], ys[::stride], strict=True)
        for end in (0, -1):
            yield from ((strand.xs[end], y) for y in np.linspace(strand.lows[end], strand.highs[end], 20))


def _place_for_name(plane: Plane, row: Row, curve: Array, taken: Sequence[XY]) -> int:
    """The middle of the stretch that borders the feasible set, if there is one, and away from other marks."""
    problem, points = plane.problem, _in_view(plane, curve)
    borders = np.ones(len(curve), dtype=bool)
    others = [other for other in problem.followers[0].rows if other is not row]
    others += [
        Row(Expr.variable(j), problem.variables[j].lower, problem.variables[j].upper) for j in (plane.x, plane.y)
    ]
    for other in others:
        values = plane.at(other.body, *curve.T)
        borders &= (values >= other.lower - numerics.EPSILON) & (values <= other.upper + numerics.EPSILON)
    marks = list(_in_view(plane, np.array(taken).reshape(-1, 2)))
    if borders.any():
        marks += list(points[~borders])
    room = 2 * np.minimum(points, 1 - points).min(axis=1)
    if marks:
        room = np.minimum(room, _distances(points, np.array(marks)))
    return 2 + int(room[2:-2].argmax())


def _write_along(ax: Axes, plane: Plane, piece: Array, outward: Expr, name: str, colour: str) -> None:
    """Writes the name on the side of the curve that the constraint forbids, which is where `outward` grows."""
    run, rise = piece[-1] - piece[0]
    is_upright = abs(run) < numerics.EPSILON * np.ptp(plane.xlim)
    step = np.array([-np.ptp(plane.xlim), 0.0] if is_upright else [0.0, np.ptp(plane.ylim)]) * 1e-4
    above = plane.at(outward, *(piece[2] + step)) > plane.at(outward, *piece[2])
    angle = 90.0 if is_upright else math.degrees(math.atan(rise / run))
    turned: dict[str, Any] = {"rotation": angle, "rotation_mode": "anchor", "transform_rotates_text": True}
    tilt = math.pi / 2 if is_upright else math.atan(rise / run * np.ptp(plane.xlim) / np.ptp(plane.ylim))
    inches = np.array([-math.sin(tilt), math.cos(tilt)]) * (3.5 if above else -5) / 72
    turned["transform"] = ax.transData + ScaledTranslation(inches[0], inches[1], ax.figure.dpi_scale_trans)
    x, y = piece[2]
    ax.text(x, y, name, ha="center", va="bottom" if above else "top", c=colour, size=8.5, clip_on=True, **turned)


def _in_view(plane: Plane, points: Array) -> Array:
    """The points in coordinates that run from 0 to 1 across the view."""
    return np.asarray((points - (plane.xlim[0], plane.ylim[0])) / (np.ptp(plane.xlim), np.ptp(plane.ylim)))


def _distances(points: Array, others: Array) -> Array:
    """For each point, the distance to the nearest of the others."""
    from scipy.spatial import KDTree

    return np.asarray(KDTree(others).query(points)[0])


def value_and_point(plane: Plane, point: XY) -> str:
    """Returns the leader's objective and the point, rounded for a legend."""

    def short(value: float, scale: float, digits: int) -> str:
        rounded = round(value, digits - math.ceil(math.log10(scale or 1.0))) + 0.0
        return f"{rounded:.8g}".replace("-", "−")

    leader = plane.problem.leader
    value = leader.sign * float(plane.at(leader.objective, *point))
    x, y = short(point[0], np.ptp(plane.xlim), 4), short(point[1], np.ptp(plane.ylim), 4)
    return f"{short(value, max(abs(value), plane.typical(leader.objective) / 10), 5)} at ({x}, {y})"
