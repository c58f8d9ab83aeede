"""A study's folder: `study.json` holds the plan, and `runs/` one file for each finished run."""

import json
import logging
import re
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import asdict, fields
from pathlib import Path
from typing import Any

from ...atomic import replacing
from ...engine.core.result import Result
from ...errors import InputError, warn
from ...stored import checked_record, migrated, read_json
from ..planning.settings import Settings
from .records import FAILURES, PlannedRun, Problem, Run, Study

_log = logging.getLogger(__name__)

FORMAT_VERSION = 3
# For each version after the first, the fields that it added, with their values in older files.
_Additions = tuple[dict[str, Any], ...]
_ADDED_TO_SETTINGS: _Additions = ({"workers": 1, "pessimistic": False}, {"max_evaluations": None})
_ADDED_TO_PROBLEMS: _Additions = ({}, {"known_value": None, "known_bound": None})
_ADDED_TO_RUNS: _Additions = (
    {"workers": 1},
    {"cpu_seconds": None, "evaluations": None, "options": {}, "version": "", "measures": {}},
)
_PARSING_ERRORS = (KeyError, TypeError, ValueError, AttributeError, RecursionError)


class _NewerFormat(InputError):
    """A later release wrote the file, so it is never replaced."""


class Store:
    """Reads and writes a study's folder. Each file is written atomically."""

    def __init__(self, folder: Path) -> None:
        self.folder = folder

    @contextmanager
    def locked(self) -> Iterator[None]:
        """Keeps other studies from writing to the folder. The system frees the lock if this process dies.

        Raises:
            InputError: Another study holds it.
        """
        import filelock

        lock = filelock.FileLock(self.folder / ".lock", timeout=0)
        try:
            lock.acquire()
        except filelock.Timeout:
            raise InputError(
                f"Another study is writing to '{self.folder}'. Wait until it has ended, or choose another folder."
            ) from None
        except (NotImplementedError, OSError) as error:  # Some network file systems have no locks.
            _log.warning("cannot lock '%s', so the study goes on without: %s", self.folder, error)
        try:
            yield
        finally:
            lock.release()

    def save_run(self, slot: PlannedRun, run: Run) -> None:
        data = {field.name: getattr(run, field.name) for field in fields(run)}
        data["result"] = None if run.result is None else run.result.to_dict()
        _write(self._run_path(slot.key), "bilevel-run", slot._asdict() | data)

    def discard_run(self, key: str) -> None:
        self._run_path(key).unlink(missing_ok=True)

    def load_run(self, key: str, settings: Settings) -> Run | None:
        """Returns the stored run, or None if it is missing. A damaged one counts as missing, with a warning."""
        path = self._run_path(key)
        if not path.exists():
            return None
        try:
            data = _read(path, "bilevel-run")
            data = migrated(data, data["format_version"], _ADDED_TO_RUNS)
            result = None if data["result"] is None else Result.from_dict(data["result"])
            run = checked_record(Run, data, result=result)
            if data["key"] != key:
                raise ValueError("its key is wrong")
            _check_run(run, settings)
            return run
        except _NewerFormat:
            raise
        except (InputError, *_PARSING_ERRORS) as error:
            warn(f"The stored run '{path}' is damaged ({error}), and counts as missing.")
            return None

    def check_writable(self) -> None:
        """Refuses a folder whose `study.json` is someone else's, or a later release's."""
        path = self.folder / "study.json"
        try:
            if path.exists():
                _read(path, "bilevel-study")
        except _NewerFormat:
            raise
        except InputError as error:
            raise InputError(f"{error} Remove it, or choose another folder. The runs in runs/ stay valid.") from None

    def save_study(self, study: Study) -> None:
        """Writes the plan. Runs are saved one by one."""
        data = {
            "settings": asdict(study.settings),
            "problems": [asdict(problem) for problem in study.problems.values()],
            "strategies": study.strategies,
            "left_out": study.left_out,
            "runs": [slot._asdict() for slot in study.slots],
        }
        _write(self.folder / "study.json", "bilevel-study", data)

    def load_study(self) -> Study:
        """Reads the plan, and the runs that have finished. Raises `InputError`."""
        path = self.folder / "study.json"
        if not path.exists():
            raise InputError(f"'{self.folder}' holds no study.json. Give the folder that a study wrote to (--out).")
        data = _read(path, "bilevel-study")
        version = data["format_version"]
        try:
            problems = (checked_record(Problem, migrated(p, version, _ADDED_TO_PROBLEMS)) for p in data["problems"])
            study = Study(
                checked_record(Settings, migrated(data["settings"], version, _ADDED_TO_SETTINGS)),
                {problem.label: problem for problem in problems},
                {label: dict(options) for label, options in data["strategies"].items()},
                [checked_record(PlannedRun, slot) for slot in data["runs"]],
                {name: str(reason) for name, reason in data["left_out"].items()},
            )
            keys = {slot.key for slot in study.slots} | {p.baseline_key for p in study.problems.values()}
            _check_references(study, keys)
        except _PARSING_ERRORS as error:
            raise InputError(
                f"'{path}' is damaged ({type(error).__name__}: {error}). Run the study again: its runs are kept."
            ) from None
        for key in sorted(keys - {""}):
            run = self.load_run(key, study.settings)
            if run is not None:
                study.runs[key] = run
        return study

    def _run_path(self, key: str) -> Path:
        return self.folder / "runs" / f"{key}.json"


def _check_run(run: Run, settings: Settings) -> None:
    """Raises ValueError if the run contradicts itself or its study."""
    result = run.result
    statuses = FAILURES if result is None else (result.status,)
    if run.status not in statuses:
        raise ValueError("its status is wrong")
    if run.seconds < 0:
        raise ValueError("its time is negative")
    if not all(isinstance(value, int | float) for value in run.measures.values()):
        raise ValueError("a measure is not a number")
    if result is None:
        return
    if not all(map(_is_history_entry, result.history)):
        raise ValueError("its history is wrong")
    if result.pessimistic != settings.pessimistic:
        raise ValueError("its rule for ties is not the study's")


def _is_history_entry(entry: Mapping[str, Any]) -> bool:
    if not isinstance(entry.get("evaluations", 0), int):
        return False
    values = [entry["objective"], entry["bound"]]
    if entry["event"] == "rejected":
        values.append(entry.get("value"))
    return entry["seconds"] >= 0 and all(isinstance(value, int | float | None) for value in values)


def _check_references(study: Study, keys: set[str]) -> None:
    """Raises ValueError if the plan names what it does not list, or a file outside its folder."""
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
    """Reads a JSON file, and checks its format's name and version."""
    try:
        data = read_json(path, parse_constant=_refuse_constant)
    except InputError as error:
        raise InputError(f"Cannot read '{path}'. {error}") from None
    except OSError as error:
        raise InputError(f"Cannot read '{path}': {error.strerror}.") from None
    except (ValueError, RecursionError) as error:
        raise InputError(f"'{path}' is not JSON ({error}).") from None
    if not isinstance(data, dict) or data.get("format") != kind:
        raise InputError(f"'{path}' was not written by `bilevel compare`.")
    version = data.get("format_version")
    if type(version) is not int or not 1 <= version <= FORMAT_VERSION:
        raise _NewerFormat(
            f"'{path}' has format version {version!r}, and this release reads versions 1 to "
            f"{FORMAT_VERSION}. Upgrade bilevel, or choose another folder."
        )
    return data
