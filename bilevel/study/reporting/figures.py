"""The style of the report's figures, and their files. Pyplot is not used, so a notebook does not show them."""

import io
import math
import re
import warnings
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import matplotlib.rcsetup
import matplotlib.style
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.ticker import FuncFormatter, LogLocator

from ...atomic import replacing
from .scores import Scores

# Okabe and Ito's colours and four of Paul Tol's, which most colour-blind readers can tell apart.
_COLOURS = (
    "#0072b2",
    "#d55e00",
    "#009e73",
    "#cc79a7",
    "#332288",
    "#56b4e9",
    "#e69f00",
    "#882255",
    "#999933",
    "#44aa99",
)
_MARKERS = "osD^vP<X>*h"
GREY = "#667085"
SIZE = (5.4, 3.2)
_INCHES_FOR_A_LINE = 0.2
_CHARACTERS_ACROSS = 84
_CHARACTERS_OF_A_SAMPLE = 6
_STYLE: dict[Any, Any] = {
    "font.size": 9.5,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.edgecolor": "#98a2b3",
    "axes.grid": True,
    "axes.axisbelow": True,
    "grid.color": "#eaecf0",
    "xtick.color": "#475467",
    "ytick.color": "#475467",
    "legend.frameon": False,
    "legend.fontsize": 9,
    "text.parse_math": False,
    "svg.hashsalt": "bilevel",
    "pdf.fonttype": 42,  # Journals refuse Type 3 fonts.
}


def colours(strategies: Sequence[str]) -> dict[str, str]:
    return {strategy: _COLOURS[position % len(_COLOURS)] for position, strategy in enumerate(strategies)}


def take_colours(first: Sequence[str]) -> None:
    """For a process that draws a problem's figures: "C0", "C1", ... become its strategies' colours in the report."""
    cycle = [*first, *(colour for colour in _COLOURS if colour not in first)]
    matplotlib.rcParams.update({"axes.prop_cycle": matplotlib.rcsetup.cycler(color=cycle)})
    matplotlib.rcParams.update({key: _STYLE[key] for key in ("svg.hashsalt", "pdf.fonttype")})


@contextmanager
def styled() -> Iterator[None]:
    with matplotlib.style.context(["default", _STYLE]):
        yield


def export(figure: Figure) -> dict[str, bytes]:
    """{file ending: content}. Without dates, so that the same study gives the same files."""
    contents = {}
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing|constrained_layout not applied")
        for ending, undated in (("svg", {"Date": None}), ("pdf", {"CreationDate": None})):
            buffer = io.BytesIO()
            figure.savefig(buffer, format=ending, metadata=undated)
            contents[ending] = buffer.getvalue()
            figure.set_layout_engine("none")  # Laying it out is the slow part, and once is enough.
    return contents


def save(contents: Mapping[str, bytes], folder: Path, name: str) -> None:
    for ending, content in contents.items():
        with replacing(folder / "figures" / f"{name}.{ending}") as draft:
            draft.write_bytes(content)


def file_name(*parts: str) -> str:
    return "-".join(filter(None, (re.sub(r"[^a-z0-9]+", "-", part.lower())[:40].strip("-") for part in parts)))


def new_axes() -> tuple[Figure, Axes]:
    figure = Figure(SIZE, layout="constrained")
    return figure, figure.subplots()


def line_style(scores: Scores, strategy: str) -> dict[str, Any]:
    """The strategy's colour and marker, which are the same in every figure."""
    strategies = list(scores.study.strategies)
    marker = _MARKERS[strategies.index(strategy) % len(_MARKERS)]
    return {"color": colours(strategies)[strategy], "marker": marker, "markersize": 4.5, "linewidth": 1.8}


def log_axis(axes: Axes, low: float, high: float, text: Callable[[float], str], which: str = "x") -> None:
    """Makes an axis logarithmic, with plain numbers at round values."""
    axes.set(**{f"{which}scale": "log", f"{which}lim": (low, high)})
    axis = axes.xaxis if which == "x" else axes.yaxis
    steps: tuple[float, ...] = (1,)
    if high / low < 6:
        steps = (1, 1.5, 2, 3, 5, 7)
    elif high / low < 300:
        steps = (1, 2, 5)
    axis.set_major_locator(LogLocator(subs=steps))
    axis.set_major_formatter(FuncFormatter(lambda value, _: text(value)))
    axes.minorticks_off()


def as_percent(share: float) -> str:
    return f"{100 * share:g}%"


def add_legend(figure: Figure, lines: Mapping[str, Line2D]) -> None:
    """Puts the legend below the axes, and makes room for it."""
    labels = [shortened(label) for label in lines]
    columns = max(1, min(len(labels), _CHARACTERS_ACROSS // (max(map(len, labels)) + _CHARACTERS_OF_A_SAMPLE)))
    figure.set_figheight(SIZE[1] + _INCHES_FOR_A_LINE * math.ceil(len(labels) / columns))
    # A space keeps Matplotlib from dropping a label that starts with an underscore.
    labels = [f" {label}" if label.startswith("_") else label for label in labels]
    figure.legend(list(lines.values()), labels, loc="outside lower center", ncols=columns, columnspacing=1.2)


def shortened(label: str) -> str:
    return label if len(label) <= 60 else f"{label[:30]}…{label[-29:]}"
