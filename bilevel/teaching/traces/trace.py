"""`Trace`: the steps of one run, and the ways to show them."""

from __future__ import annotations

import numbers
import os
from collections.abc import Iterable, Iterator
from typing import TYPE_CHECKING

from ...caching import cached_property
from ...engine.core.result import Result
from ...errors import InputError
from ...model.structure import Structure
from .recording import TraceStep
from .table import StepTable, StepWriter

if TYPE_CHECKING:
    from matplotlib.axes import Axes

    from .plane_picture import PlanePicture
    from .slides import Slides


class Trace:
    """What `bilevel.trace` returns. It prints as a table, and iterates over its steps.

    Attributes:
        steps: In their order. The table and the methods number them from 1.
        result: As from `solve`.
    """

    def __init__(self, problem: Structure, steps: Iterable[TraceStep], result: Result) -> None:
        self._problem = problem
        self.steps = tuple(steps)
        self.result = result
        self._writer = StepWriter(problem)
        self._table = StepTable(self._writer, self.steps, result)

    def __len__(self) -> int:
        return len(self.steps)

    def __iter__(self) -> Iterator[TraceStep]:
        return iter(self.steps)

    def __str__(self) -> str:
        return self._table.text()

    __repr__ = __str__

    def _repr_html_(self) -> str:
        return self._table.html()

    def latex(self) -> str:
        """Returns the table as a fragment for a document that loads amsmath and amssymb."""
        return self._table.latex()

    def plot_tree(self, step: int | None = None, ax: Axes | None = None) -> Axes:
        """Draws the search tree, with a box for each step.

        Args:
            step: Draws the tree as it is after this step, in the layout of the whole; by default the whole.
            ax: Where to draw; by default on a new figure that suits the tree.

        Returns:
            The axes.
        """
        from .tree_picture import TreePicture

        return TreePicture(self._writer, self.steps, self.result).draw(self._checked(step), ax)

    def plot_step(self, step: int | None = None, ax: Axes | None = None) -> Axes:
        """Draws a problem in two variables after one step: the point, the response, and the branch or the cuts.

        Args:
            step: Its number, from 1; by default the last.
            ax: Where to draw; by default on a new figure.

        Returns:
            The axes.

        Raises:
            InputError: If the problem has not one variable at each level.
        """
        number = self._checked(step)
        return self._plane.draw(number, ax)

    def slides(self) -> Slides:
        """Returns a slide for each step, with its picture and its tree. A notebook shows them with a slider.

        Raises:
            InputError: If there are over 60 steps.
        """
        from .slides import Slides
        from .tree_picture import TreePicture

        self._checked(None)
        plane = None if self._problem.axes is None else self._plane
        return Slides(self._writer, self.steps, plane, TreePicture(self._writer, self.steps, self.result))

    def save(self, path: str | os.PathLike[str]) -> None:
        """Writes the slides: to a .pdf file with a page for each step, or to one .html file with a slider."""
        self.slides().save(path)

    @cached_property
    def _plane(self) -> PlanePicture:
        from .plane_picture import PlanePicture

        return PlanePicture(self._problem, self.steps)

    def _checked(self, step: int | None) -> int:
        count = len(self.steps)
        if not count:
            raise InputError(f"This trace has no step to draw. It ended as {self.result.status}.")
        if step is None:
            return count
        if isinstance(step, bool) or not isinstance(step, numbers.Integral) or not 1 <= step <= count:
            raise InputError(f"step must be a whole number from 1 to {count}, not {step!r}.")
        return int(step)
