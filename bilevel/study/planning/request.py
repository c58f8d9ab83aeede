"""A checked request for a study, from arguments, a TOML file, or both."""

import os
from collections.abc import Mapping
from dataclasses import dataclass
from fnmatch import fnmatchcase
from pathlib import Path
from typing import Any

from ...engine.plugins.registry import candidates
from ...errors import InputError
from ...keywords import unknown
from .labels import Entry, Reference
from .settings import DEFAULTS, MOST_CORES, Settings, check_size, checked_count, checked_seeds, checked_settings
from .study_file import read_study, study_file
from .sweeps import Listed, checked_values, problem_entries, strategy_entries


@dataclass(frozen=True)
class StudyRequest:
    """What a study is to run, and where. Sweeps are expanded, and all values are checked."""

    problems: list[Entry]
    strategies: list[Entry]
    only_applicable: bool
    """The strategies are all the installed ones, and those that apply to no problem are to be left out."""
    seeds: tuple[int, ...]
    settings: Settings
    jobs: int
    scheduler: Any
    out: Path | None
    redo: str | None


def build_request(
    problems: Any, strategies: Any, *, redo: str | None = None, only: Any = None, **arguments: Any
) -> StudyRequest:
    """Checks the arguments of `compare`. One that is None takes its value from the study file, or the default."""
    if redo not in (None, "failed", "all"):
        raise InputError(f"redo takes 'failed' or 'all', not {redo!r}.")
    given = {key: value for key, value in {"strategies": strategies, **arguments}.items() if value is not None}
    file = study_file(problems)
    if file is None:
        return _checked(DEFAULTS | given | {"problems": problems}, redo, only)
    stored = read_study(file)
    stored_rule = stored.get("pessimistic", False)
    if "problems" in stored and (given.get("parameters") or given.get("pessimistic", stored_rule) != stored_rule):
        # The file's known values are those of other problems.
        stored["problems"] = [listed._replace(reference=Reference()) for listed in stored["problems"]]
    for key in ("parameters", "options"):
        given[key] = {**stored.get(key, {}), **checked_values(given.get(key), key)}
    # What is given here also wins over an entry's own value.
    for kind, key in (("problems", "parameters"), ("strategies", "options")):
        if kind in stored:
            overrides = arguments.get(key) or {}
            stored[kind] = [_overridden(listed, overrides) for listed in stored[kind]]
    try:
        return _checked(DEFAULTS | stored | given, redo, only)
    except InputError as error:
        raise InputError(f"In the study '{file}': {error}") from None


def _overridden(listed: Listed, overrides: Mapping[str, Any]) -> Listed:
    return listed._replace(values={key: overrides.get(key, value) for key, value in listed.values.items()})


def _selected(problems: list[Entry], only: Any) -> list[Entry]:
    """The problems whose labels match one of the patterns."""
    patterns = [only] if isinstance(only, str) else only
    if not (isinstance(patterns, list | tuple) and patterns and all(isinstance(item, str) for item in patterns)):
        raise InputError(f"only takes a problem's label, a pattern such as 'small-*', or a list of them, not {only!r}.")
    labels = [entry.label for entry in problems]
    wanted = set()
    for pattern in patterns:
        matches = [label for label in labels if label == pattern or fnmatchcase(label, pattern)]
        if not matches:
            raise unknown("problem label", pattern, labels)
        wanted.update(matches)
    return [entry for entry in problems if entry.label in wanted]


def _checked(given: Mapping[str, Any], redo: str | None, only: Any) -> StudyRequest:
    settings = checked_settings(given)
    seeds = checked_seeds(given["seeds"])
    jobs = checked_count(given["jobs"], "jobs", MOST_CORES)
    out = given["out"]
    if out is not None and (not isinstance(out, str | os.PathLike) or "\0" in str(out)):
        raise InputError(f"out must be the path of a folder, not {out!r}.")
    problems = problem_entries(given["problems"], checked_values(given["parameters"], "parameters"))
    if only is not None:
        problems = _selected(problems, only)
    chosen = list(candidates()) if given["strategies"] is None else given["strategies"]
    strategies = strategy_entries(chosen, checked_values(given["options"], "options"))
    check_size(len(problems) * len(strategies) * len(seeds))
    folder = None if out is None else Path(os.path.expanduser(out))
    only_applicable = given["strategies"] is None
    return StudyRequest(problems, strategies, only_applicable, seeds, settings, jobs, given["scheduler"], folder, redo)
