"""Finds the models that a name, a path, a pattern or a folder stands for."""

import glob
import os
from pathlib import Path
from typing import Any

from ...engine.plugins.registry import PROBLEMS
from ...engine.plugins.targets import INSTANCE_ENDINGS
from ...errors import InputError
from ...keywords import unknown

MODEL_ENDINGS = (".py", *INSTANCE_ENDINGS)


def matching_files(pattern: Any) -> list[str]:
    """What a text with a wildcard matches, unless it names a file as it stands."""
    is_pattern = isinstance(pattern, str) and "*" in pattern and not os.path.exists(pattern)
    return sorted(glob.glob(pattern)) if is_pattern else []


def targets_of(thing: Any) -> list[tuple[str, Any]]:
    """Returns (default label, target) pairs. A folder gives one for each model file in it."""
    if hasattr(thing, "component_objects"):
        return [("model" if thing.name == "unknown" else thing.name.strip("'"), thing)]
    if callable(thing):
        return [(getattr(thing, "__name__", "model").strip("<>"), thing)]
    if not isinstance(thing, str | os.PathLike):
        raise InputError(f"A problem is a name, a path, a Pyomo model or a function that builds one, not {thing!r}.")
    name = os.fsdecode(thing)
    if name in PROBLEMS.entries:
        return [(name, name)]
    if os.path.isdir(name):
        return _folder(Path(name))
    if matches := [match for match in matching_files(name) if match.lower().endswith(MODEL_ENDINGS)]:
        return [(_stem(os.path.basename(match)), match) for match in matches]
    if not name.lower().endswith(MODEL_ENDINGS):
        if os.path.exists(name):
            raise InputError(f"'{name}' is not a model file. Give a .py, .mps or .mps.gz file, a folder, or a name.")
        if os.sep not in name:
            raise unknown("problem", name, PROBLEMS.entries)
    if not os.path.isfile(name):
        raise InputError(f"There is no file or folder '{name}'. Check the path.")
    return [(_stem(os.path.basename(name)), name)]


def _folder(folder: Path) -> list[tuple[str, str]]:
    """A folder's instance files, at any depth. Scripts count only where there are none, so no helper is run."""
    inside = (path.relative_to(folder) for path in folder.rglob("*") if path.is_file())
    visible = sorted(path for path in inside if not any(part.startswith(".") for part in path.parts))
    instances = [path for path in visible if path.name.lower().endswith(INSTANCE_ENDINGS)]
    scripts = [path for path in visible if len(path.parts) == 1 and path.suffix == ".py"]
    found = instances or [path for path in scripts if not path.name.startswith("_")]
    if not found:
        raise InputError(
            f"The folder '{folder}' holds no .mps, .mps.gz or .py file. For a problem's own data files, "
            f"give its name and a pattern, such as --set 'file={folder / '*.json'}'."
        )
    return [(_stem(path.as_posix()), str(folder / path)) for path in found]


def _stem(name: str) -> str:
    return next(name[: -len(ending)] or name for ending in MODEL_ENDINGS if name.lower().endswith(ending))
