"""A trace's search tree, with a box for each step."""

import textwrap
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from typing import Any

from matplotlib.axes import Axes

from ...engine.core.result import Result, Status
from ..pictures.drawing import INK, check_axes, literal
from .recording import TraceStep
from .table import StepWriter, short

# In inches, at the full size of the text.
_COLUMN_WIDTH = 1.75
_ROW_HEIGHT = 1.1
_LARGEST_FIGURE = 18.0
# In points.
_TEXT_SIZE = 9.5
_SMALLEST_TEXT = 5.0
_CHARACTERS_IN_A_BOX = 21
_GREY = "#8A919B"
_FILLS = {"branch": "#CFE3F2", "cut": "#E9D5E7", "restrict": "#E9D5E7", "feasible": "#FBE998"}
_ENDINGS = {"feasible": "bilevel feasible", "infeasible": "infeasible", "prune": "pruned"}


@dataclass(eq=False)
class _Box:
    """A step, or a node that was made and never solved."""

    step: TraceStep | None
    edge: str
    """The branch that leads to it."""
    depth: int
    made_at: int
    """The number of the step from which it is known."""
    children: list["_Box"] = field(default_factory=list)
    column: float = 0.0

    def all(self) -> Iterator["_Box"]:
        """Yields the boxes of its subtree, each after its children."""
        stack = [self]
        order = []
        while stack:
            order.append(stack.pop())
            stack += order[-1].children
        return reversed(order)


class TreePicture:
    """Lays the tree out once. Steps in the same node, such as rounds of cuts, follow each other downwards."""

    def __init__(self, writer: StepWriter, steps: Sequence[TraceStep], result: Result) -> None:
        self._writer = writer
        self._steps = len(steps)
        self._is_complete = result.status in (Status.OPTIMAL, Status.INFEASIBLE)
        self._root = _tree_of(steps)
        self._columns = 0
        for box in self._root.all():
            if box.children:
                box.column = (box.children[0].column + box.children[-1].column) / 2
            else:
                box.column = self._columns
                self._columns += 1
        self._rows = 1 + max(box.depth for box in self._root.all())

    def draw(self, number: int, ax: Axes | None) -> Axes:
        """Draws the tree as it is after the step with this number, and returns the axes."""
        check_axes(ax)
        ax = self._new_axes() if ax is None else ax
        ax.set(xlim=(-0.5, self._columns - 0.5), ylim=(self._rows - 0.5, -0.5))
        ax.set_axis_off()
        width, height = ax.bbox.width / ax.figure.dpi, ax.bbox.height / ax.figure.dpi
        scale = min(1.2, width / (self._columns * _COLUMN_WIDTH), height / (self._rows * _ROW_HEIGHT))
        size = _TEXT_SIZE * scale
        for box in self._root.all():
            if box.made_at <= number:
                self._draw_box(ax, box, number, size)
                for child in (child for child in box.children if child.made_at <= number):
                    _draw_edge(ax, box, child, size)
        return ax

    def _new_axes(self) -> Axes:
        import matplotlib.pyplot as plt

        inches = (max(self._columns * _COLUMN_WIDTH, 2.5), self._rows * _ROW_HEIGHT)
        figure = plt.figure(figsize=(min(inches[0], _LARGEST_FIGURE), min(inches[1], _LARGEST_FIGURE)))
        return figure.add_axes((0, 0, 1, 1))

    def _draw_box(self, ax: Axes, box: _Box, number: int, size: float) -> None:
        step = box.step
        frame: dict[str, Any] = {"boxstyle": "round,pad=0.4", "fc": "white", "ec": _GREY, "lw": 0.8}
        if step is None or step.number > number:
            is_pruned = self._is_complete and number == self._steps
            text = "pruned unsolved" if is_pruned else "open"
            frame["ls"] = "--"
        else:
            text = self._text(step)
            frame["fc"] = _FILLS.get(step.action, "#ECEDEF")
            if step.number == number < self._steps:
                frame |= {"ec": INK, "lw": 2.0}
        if size < _SMALLEST_TEXT:  # Only the numbers fit, and the table has the rest.
            text = " " if step is None or step.number > number else str(step.number)
            size = min(3 * size, _TEXT_SIZE)
        style: dict[str, Any] = {"ha": "center", "va": "center", "size": size, "color": INK, "bbox": frame}
        ax.text(box.column, box.depth, "\n".join(map(literal, text.split("\n"))), in_layout=False, zorder=3, **style)

    def _text(self, step: TraceStep) -> str:
        point = self._writer.point(step.point) if self._writer.is_a_tuple else ""
        lines = [f"step {step.number}" + (f": {short(step.objective)}" if step.objective is not None else "")]
        lines += _wrapped(point, 1)
        cuts = (" or ".join(map(_unbreakable, str(cut).split(" or "))) for cut in step.cuts)
        lines += _wrapped(f"cut: {'; '.join(cuts)}" if step.cuts else _ENDINGS.get(step.action, ""), 2)
        return "\n".join(lines)


def _tree_of(steps: Sequence[TraceStep]) -> _Box:
    root = _Box(None, "", 0, 0)
    latest: dict[tuple[int, ...], _Box] = {(): root}
    for step in steps:
        box = latest[step.node]
        if box.step is not None:
            box.children.append(_Box(None, "", box.depth + 1, step.number))
            box = latest[step.node] = box.children[0]
        box.step = step
        for position, branch in enumerate(step.branches):
            latest[(*step.node, position)] = child = _Box(None, branch.label, box.depth + 1, step.number)
            box.children.append(child)
    return root


def _draw_edge(ax: Axes, parent: _Box, child: _Box, size: float) -> None:
    ax.plot([parent.column, child.column], [parent.depth, child.depth], color=_GREY, lw=1.0, zorder=1)
    if child.edge and size >= _SMALLEST_TEXT:
        backing = {"fc": "white", "ec": "none", "pad": 1.0}
        column = 0.3 * parent.column + 0.7 * child.column
        style: dict[str, Any] = {"ha": "center", "va": "center", "size": 0.95 * size, "color": INK, "bbox": backing}
        ax.text(column, child.depth - 0.5, literal(_wrapped(child.edge, 1)[0]), in_layout=False, zorder=2, **style)


def _unbreakable(relation: str) -> str:
    """Keeps a relation on one line, if it fits there."""
    return relation.replace(" ", "\xa0") if len(relation) < _CHARACTERS_IN_A_BOX else relation


def _wrapped(text: str, most_lines: int) -> list[str]:
    lines = textwrap.wrap(text, _CHARACTERS_IN_A_BOX)
    if len(lines) > most_lines:
        lines[most_lines - 1 :] = [lines[most_lines - 1][: _CHARACTERS_IN_A_BOX - 1] + "…"]
    return [line.replace("\xa0", " ") for line in lines]
