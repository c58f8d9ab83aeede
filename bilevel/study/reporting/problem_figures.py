"""The figures that problems draw of their own results."""

from collections.abc import Iterator, Mapping
from dataclasses import replace
from functools import partial
from pathlib import Path

from ...engine.core.result import Result
from ...errors import warn
from ..running.building import BuiltProblem
from ..running.isolation import StudyTask
from ..running.pools import LocalPool
from ..running.tasks import restore
from ..storing.records import Study
from ..storing.store import Store
from .scores import score

# Matplotlib's first use on a machine also has to list the fonts.
_SECONDS_TO_DRAW = 300.0


def draw_problems(study: Study, built: dict[str, BuiltProblem], pool: LocalPool, store: Store) -> None:
    """Saves the problems' own figures, and enters their names in the study."""
    from .figures import colours, file_name, save
    from .report import worth_drawing

    def work() -> Iterator[tuple[tuple[int, str], StudyTask]]:
        scores = score(study).problems
        able = [scored for scored in scores if scored.label in built and built[scored.label].inspection.draws]
        drawn = {scored.label for scored in worth_drawing(able)}
        palette = colours(list(study.strategies))
        for number, scored in enumerate(scores, 1):
            if scored.label in drawn and (results := scored.best_results()):
                task = partial(_draw, built[scored.label].model(), results, [palette[name] for name in results])
                yield (number, scored.label), task

    problems = study.problems
    for (number, label), result in pool.run(work(), _SECONDS_TO_DRAW):
        if result.failure is not None:
            warn(f"The figures of '{label}' are left out. {result.failure.reason}")
            continue
        names = {}
        for position, (title, contents) in enumerate(result.value.items(), 1):
            names[title] = file_name(f"problem-{number}-{position}", label, title)
            save(contents, store.folder, names[title])
        problems[label] = replace(problems[label], figures=names)


def _draw(model: bytes, results: Mapping[str, Result], colours: list[str], log: Path) -> dict[str, dict[str, bytes]]:
    """The problem's own figures: {title: {file ending: content}}."""
    log.touch()
    from .figures import export, take_colours

    built = restore(model)
    take_colours(colours)
    return {str(title): export(figure) for title, figure in built.hints.draw_comparison(built, results).items()}
