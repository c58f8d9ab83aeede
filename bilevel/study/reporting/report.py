"""Writes a study's files: results.csv, the LaTeX tables, the figures and report.html."""

import base64
import re
from collections import Counter
from collections.abc import Sequence
from pathlib import Path
from typing import Any, NamedTuple

import jinja2
from matplotlib.figure import Figure

from ...atomic import replacing
from ...words import counted
from ..storing.records import FAILURES
from . import figures, latex, tables
from .number_formats import NOTHING, duration, number, percent
from .scores import SHIFT_SECONDS, Board, Scores, Tally, mean
from .verdict import verdict

MOST_PROBLEMS_DRAWN = 12
_MOST_PROBLEMS_LISTED, _MOST_REASONS_LISTED = 1000, 200
_OUR_FIGURES = re.compile(r"(profile|convergence-\d+|spread-\d+|problem-\d+-\d+)(-[a-z0-9-]*)?\.(svg|pdf)")
_POINTS_OF_A_WIDE_FIGURE = 480


class Picture(NamedTuple):
    title: str
    caption: str
    name: str
    data: str
    is_wide: bool


class Bar(NamedTuple):
    strategy: str
    text: str
    parts: Sequence[tuple[str, float]]
    """(style, share of the full width) pairs."""


def write_report(scores: Scores, folder: Path) -> None:
    tables.write_csv(scores, folder / "results.csv")
    note = "Followers break ties against the leader (pessimistic)." * scores.study.settings.pessimistic
    latex.write_table(tables.long_table(scores), folder / "results.tex", note)
    latex.write_table(tables.standings_table(scores), folder / "summary.tex", note)
    with figures.styled():
        profiles = _profiles(scores, folder)
        drawn = {board.label for board in worth_drawing(scores.boards)}
        pictures = {b.label: _pictures(scores, n, b, folder, b.label in drawn) for n, b in enumerate(scores.boards, 1)}
    _remove_old_figures(folder, {picture.name for own in (profiles, *pictures.values()) for picture in own})
    environment = jinja2.Environment(
        loader=jinja2.PackageLoader(__package__),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    page = environment.get_template("report.html").render(
        scores=scores,
        study=scores.study,
        boards=scores.boards[:_MOST_PROBLEMS_LISTED],
        seeds=sorted({slot.seed for slot in scores.study.slots}),
        colours=figures.colours(list(scores.study.strategies)),
        bars=_bars(scores),
        profiles=profiles,
        pictures=pictures,
        rejections=_rejections(scores),
        failures=tables.setbacks(scores, [status for status in FAILURES if status != "unsupported"]),
        refusals=tables.setbacks(scores, ["unsupported"]),
        setups=_setups(scores),
        shift=SHIFT_SECONDS,
        most_drawn=MOST_PROBLEMS_DRAWN,
        most_reasons=_MOST_REASONS_LISTED,
        mean=mean,
        tables=tables,
        say={"NOTHING": NOTHING, "counted": counted, "duration": duration, "number": number, "verdict": verdict},
    )
    with replacing(folder / "report.html") as draft:
        draft.write_text(page, encoding="utf-8", errors="backslashreplace")


def worth_drawing(boards: Sequence[Board]) -> list[Board]:
    """Figures are slow to make, so a large study has them for the problems on which strategies spent the longest."""
    solved = [board for board in boards if board.best is not None]
    solved.sort(key=lambda board: -sum(s.run.seconds for tally in board.tallies for s in tally.scores))
    return solved[:MOST_PROBLEMS_DRAWN]


def _profiles(scores: Scores, folder: Path) -> list[Picture]:
    caption = "How often each strategy gets there within a given factor of the fastest. Higher is better."
    best = figures.performance_profile(scores, lambda s: s.seconds_to_best, "the best known answer")
    proof = figures.performance_profile(scores, lambda s: s.seconds_to_proof, "a proof")
    return [
        *_saved(best, "Finding the best known answer", caption, folder, "profile-best"),
        *_saved(proof, "Proving it", caption, folder, "profile-proof"),
    ]


def _pictures(scores: Scores, position: int, board: Board, folder: Path, is_drawn: bool) -> list[Picture]:
    found = []
    for title, name in board.problem.figures.items():
        if (path := folder / "figures" / f"{name}.svg").is_file():
            found.append(_picture(title, "", name, path.read_bytes()))
    if is_drawn:
        caption = "The best certified value so far." + (
            " Bold is the median seed." if any(len(tally.scores) > 1 for tally in board.tallies) else ""
        )
        name = figures.file_name(f"convergence-{position}", board.label)
        found += _saved(figures.convergence(scores, board), "Convergence", caption, folder, name)
        name = figures.file_name(f"spread-{position}", board.label)
        found += _saved(figures.spread(scores, board), "Spread over seeds", "A mark for each run.", folder, name)
    return found


def _saved(figure: Figure | None, title: str, caption: str, folder: Path, name: str) -> list[Picture]:
    if figure is None:
        return []
    figures.save(contents := figures.export(figure), folder, name)
    return [_picture(title, caption, name, contents["svg"])]


def _picture(title: str, caption: str, name: str, svg: bytes) -> Picture:
    """As an image and not inline, so that nothing in it can act on the page."""
    width = re.search(rb'<svg[^>]* width="(\d+)', svg)
    is_wide = width is not None and int(width[1]) > _POINTS_OF_A_WIDE_FIGURE
    return Picture(title, caption, name, base64.b64encode(svg).decode(), is_wide)


def _remove_old_figures(folder: Path, current: set[str]) -> None:
    """A figure of an earlier study in this folder could end up in a paper."""
    for path in (folder / "figures").glob("*"):
        if _OUR_FIGURES.fullmatch(path.name) and path.stem not in current and path.is_file():
            path.unlink(missing_ok=True)


def _bars(scores: Scores) -> tuple[str, list[Bar]]:
    """The chart at the top: whichever measure tells the strategies apart."""
    if len(scores.boards) > 1:
        return "Runs that end with the best known answer", list(map(_outcomes, scores.standings))
    (board,) = scores.boards
    tallies = board.tallies
    gains = [board.gain(mean(tally.objectives)) for tally in tallies]
    sizes: list[float | None]
    if any(gain is not None and gain > 1e-5 for gain in gains):
        title, sizes = f"Improvement on the {board.problem.baseline}", gains
        texts = [percent(gain, signed=True) for gain in gains]
    elif any(tally.shortfall for tally in tallies):
        title, sizes = "Gap to the best value (shorter is better)", [tally.gap for tally in tallies]
        texts = [percent(gap) if tally.shortfall else "best" for tally, gap in zip(tallies, sizes, strict=True)]
    else:
        goal = "a proof" if any(tally.proved for tally in tallies) else "the best value"
        sizes = [t.pace if (t.proved if goal == "a proof" else t.reached) else None for t in tallies]
        title, texts = f"Time to {goal} (shorter is better)", list(map(duration, sizes))
    longest = max((size or 0.0 for size in sizes), default=0.0) or 1.0
    bars = [
        Bar(tally.strategy, "no proof" if tally.answered else tables.statuses(tally)[0][0], ())
        if size is None
        else Bar(tally.strategy, text, [("own", max(size, 0.0) / longest)])
        for tally, size, text in zip(tallies, sizes, texts, strict=True)
    ]
    return title, bars if any(bar.parts for bar in bars) else []


def _outcomes(tally: Tally) -> Bar:
    runs = len(tally.scores)
    counts = {"proven": tally.proved, "matched": tally.reached - tally.proved, "short": tally.answered - tally.reached}
    return Bar(tally.strategy, f"{tally.reached:,} of {runs:,}", [(k, n / runs) for k, n in counts.items() if n])


def _rejections(scores: Scores) -> list[dict[str, Any]]:
    """Points that failed the certificate, whether or not the run went on to a certified one."""
    found = []
    for one in scores.runs:
        if (result := one.run.result) is None:
            continue
        events = [entry for entry in result.history if entry["event"] == "rejected"]
        if result.status == "rejected" and result.certificate is not None:
            value, reasons = result.certificate.objective, result.certificate.reasons
        elif events:
            value, reasons = events[-1].get("value"), (str(events[-1].get("reason")),)
        else:
            continue
        found.append({"run": one, "value": value, "reasons": reasons, "count": max(len(events), 1)})
    return sorted(found, key=lambda rejection: rejection["run"].run.status != "rejected")


def _setups(scores: Scores) -> list[tuple[str, str, int]]:
    """(machine, versions, number of runs) for each kind of machine that took part."""
    counts: Counter[tuple[str, str]] = Counter()
    for run in (one.run for one in scores.runs if one.run.machine):
        facts = {key: run.machine.get(key, "") for key in ("processor", "cores", "gigabytes", "system")}
        machine = "{processor}, {cores} cores, {gigabytes} GB, {system}".format(**facts).lstrip(", ")
        counts[machine, ", ".join(f"{name} {version}" for name, version in run.versions.items())] += 1
    return [(machine, versions, count) for (machine, versions), count in counts.most_common()]
