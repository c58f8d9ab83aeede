"""A study's folder: `study.json` holds the plan, and `runs/` one file for each finished run."""

import json
import re
from collections.abc import Mapping
from dataclasses import asdict, fields
from pathlib import Path
from typing import Any

from ...atomic import replacing
from ...engine.core.result import Result
from ...errors import InputError, warn
from ...stored import checked_record, migrated
from ..planning.settings import Settings
from .records import FAILURES, Problem, Run, Slot, Study

FORMAT_VERSION = 2
_ADDED_TO_SETTINGS = ({"workers": 1, "pessimistic": False},)
_ADDED_TO_RUNS = ({"workers": 1},)
_DAMAGE = (KeyError, TypeError, ValueError, AttributeError, RecursionError)


class _Newer(InputError):
    """Such a file is never replaced."""


class Store:
    def __init__(self, folder: Path) -> None:
        self.folder = folder

    def save_run(self, slot: Slot, run: Run) -> None:
        data = {f.name: getattr(run, f.name) for f in fields(run)} | {"result": run.result and run.result.to_dict()}
        _write(self.folder / "runs" / f"{slot.key}.json", "bilevel-run", slot._asdict() | data)

    def discard_run(self, key: str) -> None:
        (self.folder / "runs" / f"{key}.json").unlink(missing_ok=True)

    def load_run(self, key: str, settings: Settings) -> Run | None:
        """None if it is missing. A damaged one counts as missing."""
        path = self.folder / "runs" / f"{key}.json"
        if not path.exists():
            return None
        try:
            data = _read(path, "bilevel-run")
            data = migrated(data, data["format_version"], _ADDED_TO_RUNS)
            run = checked_record(Run, data, result=None if data["result"] is None else Result.from_dict(data["result"]))
            if data["key"] != key or run.status not in (FAILURES if run.result is None else (run.result.status,)):
                raise ValueError("its key or its status is wrong")
            if run.seconds < 0 or not all(map(_is_entry, run.result.history if run.result else ())):
                raise ValueError("its time or its history is wrong")
            if run.result is not None and run.result.pessimistic != settings.pessimistic:
                raise ValueError("its rule for ties is not the study's")
            return run
        except _Newer:
            raise
        except (InputError, *_DAMAGE) as error:
            warn(f"The stored run '{path}' is damaged ({error}), and counts as missing.")
            return None

    def check_writable(self) -> None:
        """Refuses a folder whose `study.json` is someone else's, or a later release's."""
        path = self.folder / "study.json"
        try:
            if path.exists():
                _read(path, "bilevel-study")
        except _Newer:
            raise
        except InputError as error:
            raise InputError(f"{error} Remove it, or choose another folder. The runs in runs/ stay valid.") from None

    def save_study(self, study: Study) -> None:
        data = {
            "settings": asdict(study.settings),
            "problems": [asdict(problem) for problem in study.problems.values()],
            "strategies": study.strategies,
            "left_out": study.left_out,
            "runs": [slot._asdict() for slot in study.slots],
        }
        _write(self.folder / "study.json", "bilevel-study", data)

    def load_study(self) -> Study:
        path = self.folder / "study.json"
        if not path.exists():
            raise InputError(f"'{self.folder}' holds no study.json. Give the folder that a study wrote to (--out).")
        data = _read(path, "bilevel-study")
        try:
            study = Study(
                checked_record(Settings, migrated(data["settings"], data["format_version"], _ADDED_TO_SETTINGS)),
                {problem["label"]: checked_record(Problem, problem) for problem in data["problems"]},
                {label: dict(options) for label, options in data["strategies"].items()},
                [checked_record(Slot, slot) for slot in data["runs"]],
                {name: str(reason) for name, reason in data["left_out"].items()},
            )
            keys = {slot.key for slot in study.slots} | {p.baseline_key for p in study.problems.values()}
            _check_references(study, keys)
        except _DAMAGE as error:
            raise InputError(
                f"'{path}' is damaged ({type(error).__name__}: {error}). Run the study again: its runs are kept."
            ) from None
        study.runs = {
            key: run for key in sorted(keys - {""}) if (run := self.load_run(key, study.settings)) is not None
        }
        return study


def _is_entry(entry: Mapping[str, Any]) -> bool:
    values = (entry["objective"], entry["bound"], entry.get("value") if entry["event"] == "rejected" else None)
    return entry["seconds"] >= 0 and all(isinstance(value, int | float | None) for value in values)


def _check_references(study: Study, keys: set[str]) -> None:
    if not study.slots:
        raise ValueError("it lists no run")
    for slot in study.slots:
        if slot.problem not in study.problems or slot.strategy not in study.strategies:
            raise ValueError(f"a run names '{slot.problem}' and '{slot.strategy}', which are not both listed")
    for name in keys.union(*(problem.figures.values() for problem in study.problems.values())):
        if not re.fullmatch(r"[\w-]*", name):
            raise ValueError(f"'{name}' is not a plain file name")
    if not all(problem.scale > 0 and problem.failure in ("", *FAILURES) for problem in study.problems.values()):
        raise ValueError("a problem's scale or failure is wrong")


def _write(path: Path, kind: str, data: Mapping[str, Any]) -> None:
    text = json.dumps({"format": kind, "format_version": FORMAT_VERSION, **data}, indent=1, allow_nan=False)
    with replacing(path) as draft:
        draft.write_text(text + "\n", encoding="utf-8")


def _refuse_constant(name: str) -> None:
    raise ValueError(f"{name} is not a JSON number")


def _read(path: Path, kind: str) -> dict[str, Any]:
    try:
        data = json.loads(path.read_bytes(), parse_constant=_refuse_constant)
    except OSError as error:
        raise InputError(f"Cannot read '{path}': {error.strerror}.") from None
    except (ValueError, RecursionError) as error:
        raise InputError(f"'{path}' is not JSON ({error}).") from None
    if not isinstance(data, dict) or data.get("format") != kind:
        raise InputError(f"'{path}' was not written by `bilevel compare`.")
    if type(version := data.get("format_version")) is not int or not 1 <= version <= FORMAT_VERSION:
        raise _Newer(
            f"'{path}' has format version {version!r}, and this release reads versions 1 to "
            f"{FORMAT_VERSION}. Upgrade bilevel, or choose another folder."
        )
    return data
