"""A trace as slides, for a notebook, a browser or a PDF file."""

import base64
import html
import io
import os
import textwrap
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from matplotlib.backends.backend_pdf import PdfPages
from matplotlib.figure import Figure

from ...atomic import replacing
from ...errors import InputError
from ..pictures.drawing import INK, literal
from .plane_picture import PlanePicture
from .recording import TraceStep
from .table import StepWriter, short
from .tree_picture import TreePicture

MOST_SLIDES = 60

_INCHES = (12.0, 6.75)
_DOTS_PER_INCH = 90
_CAPTION_CHARACTERS = 125
_CAPTION_LINES = 3
# Each control finds its own slides, so that several shows can share a page.
_SHOW = (
    "this.closest('div').querySelectorAll('img')"
    ".forEach((slide, k) => slide.style.display = k + 1 == this.value ? '' : 'none')"
)
_MOVE = "const slider = this.closest('div').querySelector('input'); slider.{}(); slider.oninput()"


class Slides:
    """A slide for each step. In a notebook it shows with a slider, which needs no widgets and no running kernel."""

    def __init__(
        self, writer: StepWriter, steps: Sequence[TraceStep], plane: PlanePicture | None, tree: TreePicture
    ) -> None:
        if len(steps) > MOST_SLIDES:
            raise InputError(
                f"Slides show at most {MOST_SLIDES} steps, and this trace has {len(steps)}. "
                f"Trace with max_steps={MOST_SLIDES} or a wider gap, or draw single steps."
            )
        self._writer = writer
        self._steps = steps
        self._plane = plane
        self._tree = tree

    def __repr__(self) -> str:
        return f"<{len(self._steps)} slides; show them in a notebook, or save them as .pdf or .html>"

    def save(self, path: str | os.PathLike[str]) -> None:
        """Writes a .pdf file with a page for each step, or one .html file with a slider."""
        ending = Path(path).suffix.lower()
        if ending not in (".pdf", ".html"):
            raise InputError(f"Cannot save slides as '{path}'. End the name with .pdf or .html.")
        with replacing(path) as draft:
            if ending == ".html":
                head = '<!doctype html>\n<meta charset="utf-8">\n<title>Steps</title>\n'
                draft.write_text(head + self._repr_html_(), encoding="utf-8")
                return
            with PdfPages(draft) as pages:
                for step in self._steps:
                    pages.savefig(self._figure(step))

    def _repr_html_(self) -> str:
        controls = (
            f'<p><button onclick="{_MOVE.format("stepDown")}">Back</button> '
            f'<input type="range" aria-label="step" min="1" max="{len(self._steps)}" value="1" autocomplete="off" '
            f'style="width: 20em; vertical-align: middle" oninput="{_SHOW}"> '
            f'<button onclick="{_MOVE.format("stepUp")}">Next</button></p>'
        )
        return "\n".join(["<div>", controls, *map(self._image, self._steps), "</div>"])

    def _image(self, step: TraceStep) -> str:
        png = io.BytesIO()
        self._figure(step).savefig(png, format="png", dpi=_DOTS_PER_INCH)
        style = "max-width: 100%" + ("; display: none" if step.number > 1 else "")
        words = html.escape(f"{self._heading(step)}. {self._caption(step)}")
        source = f"data:image/png;base64,{base64.b64encode(png.getvalue()).decode()}"
        return f'<img alt="{words}" style="{style}" src="{source}">'

    def _figure(self, step: TraceStep) -> Figure:
        figure = Figure(figsize=_INCHES)
        figure.text(0.03, 0.97, self._heading(step), size=15, weight="bold", va="top", color=INK)
        lines = textwrap.wrap(self._caption(step), _CAPTION_CHARACTERS, max_lines=_CAPTION_LINES, placeholder=" …")
        figure.text(0.03, 0.915, "\n".join(map(literal, lines)), size=12, va="top", color=INK, linespacing=1.4)
        if self._plane is None:
            self._tree.draw(step.number, figure.add_axes((0.02, 0.02, 0.96, 0.77)))
        else:
            ax = self._plane.draw(step.number, figure.add_axes((0.06, 0.21, 0.43, 0.6)), legend=False)
            place: dict[str, Any] = {"loc": "upper left", "bbox_to_anchor": (0.03, 0.13)}
            figure.legend(handles=self._plane.legend_entries(ax), ncols=5, frameon=False, markerscale=0.7, **place)
            self._tree.draw(step.number, figure.add_axes((0.51, 0.13, 0.48, 0.69)))
        return figure

    def _heading(self, step: TraceStep) -> str:
        lower, upper = self._writer.bounds(step)
        bounds = f":   {lower} ≤ optimum ≤ {upper}" if lower else ""
        return f"Step {step.number} of {len(self._steps)}{bounds}"

    def _caption(self, step: TraceStep) -> str:
        writer = self._writer
        sentences = []
        if step.conditions:
            sentences.append(f"Node: {', '.join(condition.label for condition in step.conditions)}.")
        if step.point is not None:
            point = writer.point(step.point)
            point = f"{writer.point_heading} = {point}" if writer.is_a_tuple else point
            sentences.append(f"Point {point}, with value {short(step.objective)}.")
        if step.response is not None and step.action != "feasible":
            sentences.append(f"Response {writer.response(step)}.")
        action = writer.action(step)
        return " ".join([*sentences, f"{action[:1].upper()}{action[1:]}."])
