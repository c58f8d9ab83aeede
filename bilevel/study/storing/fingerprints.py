"""Digests that change when a run's answer might, and stay the same from one process to the next."""

from __future__ import annotations

import hashlib
import os
import secrets
import site
import sys
import sysconfig
from collections.abc import Iterator, Mapping
from functools import cache
from pathlib import Path
from types import CodeType, FunctionType, ModuleType
from typing import TYPE_CHECKING, Any

from ...engine.core.strategy import Strategy

if TYPE_CHECKING:
    from ...algebra.expr import Expr
    from ...model.structure import Structure

_SCALARS = (type(None), bool, int, float, complex, str, bytes)
# Python fills these in as it goes, or with where the class happens to stand.
_INCIDENTAL = {"__annotations__", "__dict__", "__doc__", "__firstlineno__", "__module__", "__slotnames__", "_abc_impl"}


def digest(*things: Any) -> str:
    """Hashes data and code. The user's own functions and classes count by their bytecode and the globals it uses."""
    try:
        return _Hasher().digest(things)
    except RecursionError:
        return secrets.token_hex(32)  # Matches nothing in a store.


def model_digest(problem: Structure) -> str:
    """Hashes a model's mathematics, its hints and any data attached to it, wherever the numbers came from."""
    from pyomo.core.base.component import ComponentBase
    from pyomo.environ import value

    total = hashlib.sha256(repr(problem.variables).encode())
    for level in problem.levels:
        head = (level.name, level.variables, level.sign, dict(level.duals), level.convexity_assumed)
        total.update(repr((head, _terms(level.objective))).encode())
        for row in level.rows:
            total.update(repr((row.name, row.lower, row.upper, _terms(row.body))).encode())
    hints = problem.hints
    groups = []
    for group in hints.cut_groups:
        members = [(follower.name, float(weight)) for follower, weight in group.members]
        allowance = None if group.allowance is None else value(group.allowance)
        groups.append((members, allowance, str(group.replaces)))
    total.update(repr((problem.hinted_start(), [(str(v), *span) for v, *span in hints.ranges], groups)).encode())
    attached = {
        name: item
        for name, item in vars(problem.model).items()
        if not (name.startswith("_") or name in ("hints", "config", "solutions") or isinstance(item, ComponentBase))
    }
    functions = [follower.solver.function for follower in problem.followers if follower.solver is not None]
    return digest(total.hexdigest(), attached, hints.measure, *functions)


def file_digests(values: Any) -> dict[str, str]:
    """For each file or folder that the values name, a digest of what it holds."""
    return {name: found for name in _strings_in(values) if (found := path_digest(name))}


def path_digest(name: str) -> str:
    """Hashes a file, or the visible files directly in a folder. Empty if there is nothing to read."""
    try:
        if os.path.isdir(name):
            files = sorted(p for p in Path(name).iterdir() if p.is_file() and not p.name.startswith("."))
            return digest([(p.name, path_digest(str(p))) for p in files])
        if os.path.isfile(name):
            with open(name, "rb") as file:
                return hashlib.file_digest(file, "sha256").hexdigest()
    except OSError:
        pass
    return ""


def unchanged(before: Mapping[str, str]) -> dict[str, str]:
    """Keeps the files whose digest is still the same. The others were written to, so they are not inputs."""
    return {name: found for name, found in before.items() if path_digest(name) == found}


def _strings_in(value: Any) -> Iterator[str]:
    if isinstance(value, str | os.PathLike):
        yield os.fsdecode(value)
    elif isinstance(value, Mapping | list | tuple):
        for item in value.values() if isinstance(value, Mapping) else value:
            yield from _strings_in(item)


def _terms(expr: Expr) -> list[Any]:
    """The expression as nested lists, whose `repr` is the same in every process."""
    return [
        (coefficient, [f if isinstance(f, int) else (f.function, f.power, _terms(f.argument)) for f in monomial])
        for monomial, coefficient in expr.terms.items()
    ]


class _Hasher:
    """Hashes an object graph by its structure.

    Pickles would not do: they differ between processes, with object identities and notebook cells' file names.
    """

    def __init__(self) -> None:
        # Holding each object keeps its id from being used again.
        self._seen: dict[int, tuple[Any, str]] = {}

    def digest(self, thing: Any) -> str:
        if type(thing) in _SCALARS:
            return repr(thing)
        if id(thing) not in self._seen:
            self._seen[id(thing)] = thing, "cycle"
            parts = [self.digest(part) for part in self._parts(thing)]
            text = repr((type(thing).__name__, sorted(parts) if isinstance(thing, set | frozenset) else parts))
            self._seen[id(thing)] = thing, hashlib.sha256(text.encode()).hexdigest()
        return self._seen[id(thing)][1]

    def _parts(self, thing: Any) -> list[Any]:
        """The objects that make this one what it is."""
        if isinstance(thing, list | tuple | set | frozenset):
            return list(thing)
        if isinstance(thing, Mapping):
            return list(thing.items())
        if isinstance(thing, ModuleType):
            members = vars(thing) if is_own(thing) else {}
            return [thing.__name__, *(item for item in members.items() if not item[0].startswith("__"))]
        if isinstance(thing, type):
            return _class_parts(thing)
        if isinstance(thing, FunctionType):
            return _function_parts(thing)
        if isinstance(thing, CodeType):
            return [thing.co_code, thing.co_consts, thing.co_names, thing.co_varnames]
        if isinstance(thing, property):
            return [thing.fget]
        if wrapped := getattr(thing, "__wrapped__", None) or getattr(thing, "func", None):
            return [wrapped, getattr(thing, "args", None), getattr(thing, "keywords", None)]
        try:
            recipe = thing.__reduce_ex__(4)
        except Exception:  # A lock or an open file, say.
            return []
        if isinstance(recipe, str):
            return [recipe]
        return [list(part) if isinstance(part, Iterator) else part for part in recipe]


def _class_parts(kind: type) -> list[Any]:
    """The user's own class counts by its members; an installed one by its name, and a strategy by its source too."""
    module = sys.modules.get(kind.__module__)
    if is_own(module):
        return [kind.__qualname__, kind.__bases__, *(item for item in vars(kind).items() if item[0] not in _INCIDENTAL)]
    sources: list[Path] = []
    if issubclass(kind, Strategy) and kind is not Strategy and module and module.__file__:
        file = Path(module.__file__)
        sources = sorted(file.parent.rglob("*.py")) if module.__package__ else [file]
    return [kind.__module__, kind.__qualname__, *(path_digest(str(source)) for source in sources)]


def _function_parts(function: FunctionType) -> list[Any]:
    """The user's own function counts by its code, defaults, closure and globals; an installed one by its name."""
    if not is_own(sys.modules.get(function.__module__)):
        return [function.__module__, function.__qualname__, getattr(function, "__wrapped__", None)]
    names = sorted(name for name in _names(function.__code__) if name in function.__globals__)
    used = [(name, function.__globals__[name]) for name in names if not name.startswith("__")]
    cells = []
    for cell in function.__closure__ or ():
        try:
            cells.append(cell.cell_contents)
        except ValueError:  # Not assigned yet.
            cells.append(None)
    return [function.__code__, function.__defaults__, function.__kwdefaults__, cells, used]


def _names(code: CodeType) -> set[str]:
    return set(code.co_names).union(*(_names(inner) for inner in code.co_consts if isinstance(inner, CodeType)))


# These keep registries in their modules, so a copy would not work, even where they are checkouts under edit.
_ALWAYS_INSTALLED = ("bilevel", "pyomo", "pao")


def is_own(module: ModuleType | None) -> bool:
    """Whether this is the user's own code, as opposed to something installed."""
    if module is None or module.__name__ == "__main__":
        return True
    file = vars(module).get("__file__")
    if not isinstance(file, str) or module.__name__.partition(".")[0] in _ALWAYS_INSTALLED:
        return False
    return file.endswith(".py") and not file.startswith(_library_folders()) and "-packages" + os.sep not in file


@cache
def _library_folders() -> tuple[str, ...]:
    folders = {*map(sysconfig.get_path, ("stdlib", "platstdlib", "purelib", "platlib")), site.getusersitepackages()}
    return tuple(os.path.join(spelling, "") for f in folders for spelling in (f, os.path.realpath(f)))
