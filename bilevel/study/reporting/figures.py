"""The report's figures. They are made without pyplot, so that a notebook does not show them."""

import io
import math
import re
import textwrap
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
from matplotlib.ticker import FuncFormatter, LogLocator, MaxNLocator, NullFormatter, PercentFormatter

from ...atomic import replacing
from .number_formats import number
from .scores import SHORTEST_SECONDS, Board, Score, Scores, performance_ratios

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
_GREY = "#667085"
_BOUND: dict[str, Any] = {"linestyle": "--", "linewidth": 1.2, "marker": "o", "markersize": 4, "markerfacecolor": "w"}
_SIZE = (5.4, 3.2)
_INCHES_FOR_A_LINE = 0.2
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
            figure.savefig(buffer := io.BytesIO(), format=ending, metadata=undated)
            contents[ending] = buffer.getvalue()
            figure.set_layout_engine("none")  # Laying it out is the slow part, and once is enough.
    return contents


def save(contents: Mapping[str, bytes], folder: Path, name: str) -> None:
    for ending, content in contents.items():
        with replacing(folder / "figures" / f"{name}.{ending}") as draft:
            draft.write_bytes(content)


def file_name(*parts: str) -> str:
    return "-".join(filter(None, (re.sub(r"[^a-z0-9]+", "-", part.lower())[:40].strip("-") for part in parts)))


def performance_profile(scores: Scores, cost: Callable[[Score], float | None], goal: str) -> Figure | None:
    """Each problem and seed is one instance. None if no run reached the goal."""
    costs = {t.strategy: {(s.slot.problem, s.slot.seed): cost(s) for s in t.scores} for t in scores.standings}
    ratios = performance_ratios(costs)
    finite = {strategy: [r for r in own if r < math.inf] for strategy, own in ratios.items()}
    if not any(finite.values()):
        return None
    end = max(2.0, max(max(own, default=1.0) for own in finite.values()) ** 1.08)
    figure, axes = _figure()
    legend = {}
    for rank, (strategy, own) in enumerate(finite.items()):
        shares = [count / len(ratios[strategy]) for count in range(len(own) + 1)]
        # The point before the first would draw a wall at 1.
        xs, ys = ([1.0, *own, end][(skip := own.count(1.0)) :], [*shares, shares[-1]][skip:])
        look = _look(scores, strategy)
        (legend[strategy],) = axes.step(
            xs, ys, where="post", markevery=[0, -1], clip_on=False, zorder=99 - rank, **look
        )
    _log_axis(axes, 1.0, end, "{:g}×")
    axes.set(ylim=(-0.02, 1.02), xlabel=f"Time to {goal}, against the fastest strategy", ylabel="Share of instances")
    axes.yaxis.set_major_formatter(PercentFormatter(1))
    _legend(figure, legend)
    return figure


def convergence(scores: Scores, board: Board) -> Figure | None:
    """Each strategy's median run, with its other seeds faint behind it."""
    figure, axes = _figure()
    legend: dict[str, Line2D] = {}
    times: list[float] = []
    values: list[float] = []
    bounds: list[float] = []
    for rank, tally in enumerate(board.tallies):
        look = _look(scores, tally.strategy)
        ran = [s for s in tally.scores if s.run.objective is not None or s.run.bound is not None]
        ran.sort(key=lambda s: (math.inf if s.gap is None else s.gap, s.run.seconds))
        for one in ran:
            xs, ys = _curve(one, "objective")
            times, values = times + xs, values + ys
            if one is not ran[(len(ran) - 1) // 2]:
                axes.step(xs, ys, where="post", color=look["color"], alpha=0.25, linewidth=1)
                continue
            ends = [0, -1] if xs else None
            (legend[tally.strategy],) = axes.step(xs, ys, where="post", markevery=ends, zorder=99 - rank, **look)
            xs, ys = _curve(one, "bound")
            times, bounds = times + xs, bounds + ys[-1:]
            axes.step(xs, ys, where="post", color=look["color"], **_BOUND, markevery=[-1] if xs else None)
    if not values:
        return None
    if (start := board.baseline_value) is not None:
        legend[board.problem.baseline] = axes.axhline(start, color=_GREY, linestyle=":", linewidth=1.4)
        values.append(start)
    if bounds:
        legend["proven bound"] = Line2D([], [], color=_GREY, **_BOUND)
    _log_axis(axes, min(times) / 1.3, max(times) * 1.3, "{:g}")
    axes.set(xlabel="Seconds", ylabel=_short(board.problem.objective_name), ylim=_view(board, values, bounds))
    axes.yaxis.set_major_formatter(FuncFormatter(lambda value, _: number(round(value, 12))))
    _legend(figure, legend)
    return figure


def spread(scores: Scores, board: Board) -> Figure | None:
    """A dot for each seed."""
    tallies = [tally for tally in board.tallies if tally.objectives]
    if not any(len(tally.scores) > 1 for tally in tallies):
        return None
    figure = Figure((_SIZE[0], max(2.0, 1 + 0.4 * len(tallies))), layout="constrained")
    left, right = figure.subplots(1, 2, sharey=True)
    for position, tally in enumerate(tallies):
        look = _look(scores, tally.strategy) | {"linewidth": 1, "alpha": 0.6}
        gaps = [s.gap if s.gap and s.gap > 1e-9 else 0.0 for s in tally.scores if s.gap is not None]
        for axes, values in ((left, gaps), (right, [s.run.seconds for s in tally.scores])):
            axes.plot(sorted(values), [position] * len(values), clip_on=False, **look)
    left.set_yticks(range(len(tallies)), [textwrap.fill(_short(tally.strategy), 20) for tally in tallies])
    left.set(ylim=(len(tallies) - 0.5, -0.5), xlabel="Gap to best")
    widest = max(s.gap or 0.0 for tally in tallies for s in tally.scores)
    left.set_xlim(0, 1.05 * widest if widest > 1e-5 else 0.01)
    left.xaxis.set_major_formatter(FuncFormatter(lambda share, _: f"{100 * share:g}%"))
    right.set(xlabel="Seconds", xlim=(0, None))
    for axes in (left, right):
        axes.xaxis.set_major_locator(MaxNLocator(3))
    return figure


def _figure() -> tuple[Figure, Axes]:
    figure = Figure(_SIZE, layout="constrained")
    return figure, figure.subplots()


def _look(scores: Scores, strategy: str) -> dict[str, Any]:
    strategies = list(scores.study.strategies)
    marker = _MARKERS[strategies.index(strategy) % len(_MARKERS)]
    return {"color": colours(strategies)[strategy], "marker": marker, "markersize": 4.5, "linewidth": 1.8}


def _curve(one: Score, key: str) -> tuple[list[float], list[float]]:
    """Only where the value changes, and at the end."""
    history = one.run.result.history if one.run.result else ()
    known = [(max(e["seconds"], SHORTEST_SECONDS / 10), e[key]) for e in history if e[key] is not None]
    kept = [pair for k, pair in enumerate(known) if k in (0, len(known) - 1) or pair[1] != known[k - 1][1]]
    return [seconds for seconds, _ in kept], [value for _, value in kept]


def _view(board: Board, values: Sequence[float], bounds: Sequence[float]) -> tuple[float, float]:
    """All certified values, and those final bounds that would not flatten them."""
    low, high = min(values), max(values)
    size = board.problem.gap_denominator(high)
    reach = 3 * (high - low) if high - low > 1e-3 * size else size
    near = [*values, *(bound for bound in bounds if low - reach <= bound <= high + reach)]
    low, high = min(near), max(near)
    margin = 0.05 * size if high - low < 1e-4 * size else 0.1 * (high - low)
    return low - margin, high + margin


def _log_axis(axes: Axes, low: float, high: float, pattern: str) -> None:
    axes.set(xscale="log", xlim=(low, high))
    steps = (1, 1.5, 2, 3, 5, 7) if high / low < 6 else (1, 2, 5) if high / low < 300 else (1,)
    axes.xaxis.set_major_locator(LogLocator(subs=steps))
    axes.xaxis.set_major_formatter(FuncFormatter(lambda value, _: pattern.format(value)))
    axes.xaxis.set_minor_formatter(NullFormatter())
    axes.minorticks_off()


def _legend(figure: Figure, lines: Mapping[str, Line2D]) -> None:
    labels = [_short(label) for label in lines]
    columns = max(1, min(len(labels), 76 // (max(map(len, labels)) + 6)))
    figure.set_figheight(_SIZE[1] + _INCHES_FOR_A_LINE * math.ceil(len(labels) / columns))
    # A space keeps Matplotlib from dropping a label that starts with an underscore.
    labels = [f" {label}" if label.startswith("_") else label for label in labels]
    figure.legend(list(lines.values()), labels, loc="outside lower center", ncols=columns, columnspacing=1.2)


def _short(label: str) -> str:
    return label if len(label) <= 60 else f"{label[:30]}…{label[-29:]}"
