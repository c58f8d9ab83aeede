"""Writes a study's files: the CSV and LaTeX tables, the figures, and report.html."""

import base64
import re
from collections import Counter
from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

import jinja2
from matplotlib.figure import Figure

from ...atomic import replacing
from ...words import counted
from ..storing.records import FAILURES, Run
from . import convergence, exports, figures, latex, number_formats, profiles, tables
from .aggregates import quartiles
from .bars import bar_chart
from .criteria import Evidence, evidence
from .headline import headline
from .scores import ProblemScore, RunScore, Scores

MOST_PROBLEMS_DRAWN = 12
_MOST_PROBLEMS_LISTED = 1000
_MOST_REASONS_LISTED = 200
_OUR_FIGURES = re.compile(
    r"(profile|progress|convergence-\d+|evaluations-\d+|spread-\d+|problem-\d+-\d+)(-[a-z0-9-]*)?\.(svg|pdf)"
)
_TEST_FILES = {"Final gap": "tests.tex", "Primal integral": "tests-integral.tex", "Time to proof": "tests-proof.tex"}
_POINTS_OF_A_WIDE_FIGURE = 480
_EVALUATIONS_CAPTION = "Only heuristics that work by evaluations are drawn."


class Picture(NamedTuple):
    title: str
    caption: str
    name: str
    data: str
    """The SVG, in base 64."""
    is_wide: bool


class Rejection(NamedTuple):
    """The last point of a run that failed the certificate."""

    run: RunScore
    value: float | None
    reasons: Sequence[str]
    points: int


def write_report(scores: Scores, folder: Path) -> None:
    """Writes all the files, and removes those of an earlier study that could be mistaken for this one's."""
    tests = evidence(scores)
    shown_tests = tests if tests and tests.gap.blocks > 1 else None
    files = _write_tables(scores, shown_tests, folder)
    with figures.styled():
        overview = _overview_pictures(scores, folder)
        drawn = {scored.label for scored in worth_drawing(scores.problems)}
        pictures = {}
        for position, scored in enumerate(scores.problems, 1):
            pictures[scored.label] = _own_pictures(scored, folder)
            if scored.label in drawn:
                pictures[scored.label] += _problem_pictures(scores, position, scored, folder)
    _remove_old_figures(folder, {picture.name for own in (overview, *pictures.values()) for picture in own})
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
        problems=scores.problems[:_MOST_PROBLEMS_LISTED],
        seeds=scores.seeds,
        headline=headline(scores, tests),
        evidence=shown_tests,
        colours=figures.colours(list(scores.study.strategies)),
        chart=bar_chart(scores),
        overview=overview,
        pictures=pictures,
        rejections=_rejections(scores),
        failures=tables.runs_by_reason(scores, [status for status in FAILURES if status != "unsupported"]),
        refusals=tables.runs_by_reason(scores, ["unsupported"]),
        machines=_machines(scores),
        samples=_sample_runs(scores),
        files=files,
        most_drawn=MOST_PROBLEMS_DRAWN,
        most_reasons=_MOST_REASONS_LISTED,
        counted=counted,
        quartiles=quartiles,
        formats=number_formats,
        tables=tables,
    )
    with replacing(folder / "report.html") as draft:
        draft.write_text(page, encoding="utf-8", errors="backslashreplace")


def worth_drawing(problems: Sequence[ProblemScore]) -> list[ProblemScore]:
    """The problems on which strategies spent the longest. Figures are slow to make, so the others get none."""
    solved = [scored for scored in problems if scored.best is not None]
    solved.sort(key=lambda scored: -sum(one.run.seconds for strategy in scored.strategies for one in strategy.runs))
    return solved[:MOST_PROBLEMS_DRAWN]


def _write_tables(scores: Scores, tests: Evidence | None, folder: Path) -> list[str]:
    """Returns the files' names."""
    typeset = {"results.tex": tables.long_table(scores), "summary.tex": tables.standings_table(scores, tests)}
    if len(scores.problems) > 1:
        typeset["gaps.tex"] = tables.gap_table(scores)
    exports.write_runs(scores, folder / "results.csv")
    files = ["results.csv"]
    if tests is not None:
        exports.write_tests(tests, folder / "tests.csv")
        files.append("tests.csv")
        for criterion, tested in tests.by_criterion().items():
            typeset[_TEST_FILES[criterion]] = tables.tests_table(criterion, tested, tests.unit)
    for name, table in typeset.items():
        latex.write_table(table, folder / name, tables.budget_sentence(scores))
    files += typeset
    for name in {"gaps.tex", "tests.csv", *_TEST_FILES.values()}.difference(files):
        (folder / name).unlink(missing_ok=True)
    return files


def _overview_pictures(scores: Scores, folder: Path) -> list[Picture]:
    """The figures of all runs together."""
    caption = "How often each strategy ends within a given gap. Higher is better, and a failed run never counts."
    found = _saved(profiles.quality_profile(scores), "Solution quality", caption, folder, "profile-quality")
    if len(scores.problems) > 1:
        caption = f"The mean over the problems. A run is at 100% until it has a point. {_band_caption(scores)}"
        figure = convergence.gap_curves(scores, "seconds")
        found += _saved(figure, "Gap against time", caption, folder, "progress-seconds")
        figure = convergence.gap_curves(scores, "evaluations")
        caption = f"{caption} {_EVALUATIONS_CAPTION}"
        found += _saved(figure, "Gap against evaluations", caption, folder, "progress-evaluations")
    caption = "How often each strategy gets there within a given factor of the fastest (Dolan and Moré 2002)."
    figure = profiles.performance_profile(scores, lambda one: one.seconds_to_best, "the best known value")
    found += _saved(figure, "Finding the best known value", caption, folder, "profile-best")
    figure = profiles.performance_profile(scores, lambda one: one.seconds_to_proof, "a proof")
    return found + _saved(figure, "Proving it", caption, folder, "profile-proof")


def _own_pictures(scored: ProblemScore, folder: Path) -> list[Picture]:
    """Those that the problem drew itself."""
    paths = {title: folder / "figures" / f"{name}.svg" for title, name in scored.problem.figures.items()}
    return [_picture(title, "", path.stem, path.read_bytes()) for title, path in paths.items() if path.is_file()]


def _problem_pictures(scores: Scores, position: int, scored: ProblemScore, folder: Path) -> list[Picture]:
    def saved(figure: Figure | None, title: str, caption: str, kind: str) -> list[Picture]:
        return _saved(figure, title, caption, folder, figures.file_name(f"{kind}-{position}", scored.label))

    caption = f"The best certified value so far. {_band_caption(scores)}"
    by_time = convergence.value_curves(scores, scored, "seconds")
    by_evaluations = convergence.value_curves(scores, scored, "evaluations")
    return [
        *saved(by_time, "Convergence", caption, "convergence"),
        *saved(by_evaluations, "Convergence in evaluations", f"{caption} {_EVALUATIONS_CAPTION}", "evaluations"),
        *saved(profiles.spread(scores, scored), "Spread over seeds", "A mark for each run.", "spread"),
    ]


def _band_caption(scores: Scores) -> str:
    return "The line is the median seed, and the band holds the middle half." if len(scores.seeds) > 1 else ""


def _saved(figure: Figure | None, title: str, caption: str, folder: Path, name: str) -> list[Picture]:
    """Saves the figure, if there is one, and returns it for the page."""
    if figure is None:
        return []
    contents = figures.export(figure)
    figures.save(contents, folder, name)
    return [_picture(title, caption, name, contents["svg"])]


def _picture(title: str, caption: str, name: str, svg: bytes) -> Picture:
    """An SVG for the page. It goes in as an image and not inline, so that nothing in it can act on the page."""
    width = re.search(rb'<svg[^>]* width="(\d+)', svg)
    is_wide = width is not None and int(width[1]) > _POINTS_OF_A_WIDE_FIGURE
    return Picture(title, caption, name, base64.b64encode(svg).decode(), is_wide)


def _remove_old_figures(folder: Path, current: set[str]) -> None:
    """Removes the figures of an earlier study in this folder, which could end up in a paper."""
    for path in (folder / "figures").glob("*"):
        if _OUR_FIGURES.fullmatch(path.name) and path.stem not in current and path.is_file():
            path.unlink(missing_ok=True)


def _rejections(scores: Scores) -> list[Rejection]:
    """Points that failed the certificate, whether or not the run went on to a certified one."""
    found = []
    for one in scores.runs:
        result = one.run.result
        if result is None:
            continue
        events = [entry for entry in result.history if entry["event"] == "rejected"]
        if result.status == "rejected" and result.certificate is not None:
            found.append(Rejection(one, result.certificate.objective, result.certificate.reasons, len(events) or 1))
        elif events:
            found.append(Rejection(one, events[-1].get("value"), [str(events[-1].get("reason"))], len(events)))
    return sorted(found, key=lambda rejection: rejection.run.run.status != "rejected")


def _sample_runs(scores: Scores) -> dict[str, Run]:
    """For each strategy, a run that records its options and its version."""
    return {one.slot.strategy: one.run for one in scores.runs if one.run.options or one.run.version}


def _machines(scores: Scores) -> list[tuple[str, str, int]]:
    """(machine, versions, number of runs) for each kind of machine that took part."""
    counts: Counter[tuple[str, str]] = Counter()
    for run in (one.run for one in scores.runs if one.run.machine):
        facts = {key: run.machine.get(key, "") for key in ("processor", "cores", "gigabytes", "system")}
        machine = "{processor}, {cores} cores, {gigabytes} GB, {system}".format(**facts).lstrip(", ")
        counts[machine, ", ".join(f"{name} {version}" for name, version in run.versions.items())] += 1
    return [(machine, versions, count) for (machine, versions), count in counts.most_common()]
