"""Where the files that go with an MPS file are."""

import os
import re
from pathlib import Path

from ..errors import InputError

_AUX_ENDINGS = (".aux", ".aux.gz", ".AUX", ".txt", ".txt.gz")
_KINDS = {"core": ("mps", "cor", "core"), "time": ("tim", "time"), "stoch": ("sto", "stoch")}
ENDINGS = {
    kind: tuple(f".{spelling}{packed}" for word in words for spelling in (word, word.upper()) for packed in ("", ".gz"))
    for kind, words in _KINDS.items()
}
_ENDING = re.compile(rf"(\.({'|'.join(word for words in _KINDS.values() for word in words)}))?(\.gz)?$", re.IGNORECASE)


def as_path(given: object) -> Path:
    """Returns the argument as a Path, or raises InputError."""
    name = os.fspath(given) if isinstance(given, str | os.PathLike) else None
    if not isinstance(name, str) or "\0" in name or not Path(name).name:
        raise InputError(f"Expected the path of a file, not {given!r}.")
    return Path(name)


def sibling(file: Path, ending: str) -> Path:
    """Returns the file's path with another ending."""
    return file.with_name(_ENDING.sub("", file.name) + ending)


def is_a(kind: str, file: Path) -> bool:
    """True if the file has an ending of this kind: "core", "time" or "stoch"."""
    return file.name.lower().endswith(ENDINGS[kind])


def is_stochastic(file: Path) -> bool:
    """True for an SMPS time or stoch file."""
    return is_a("time", file) or is_a("stoch", file)


def core_and_companion(given: Path, aux: Path | None) -> tuple[Path, Path | None]:
    """Returns the MPS file, and a file that says how it is split. A time or stoch file may stand for its whole set."""
    if is_stochastic(given):
        if aux is not None:
            raise InputError(f"'{given}' is part of an SMPS set. With aux, give the MPS file first.")
        return beside("core", given), given
    return given, aux or _first(given, (*_AUX_ENDINGS, *ENDINGS["time"], *ENDINGS["stoch"]))


def beside(kind: str, *files: Path) -> Path:
    """Returns the SMPS file of this kind that is one of the given files, or has the name of one."""
    for file in files:
        if is_a(kind, file):
            return file
    for file in files:
        if found := _first(file, ENDINGS[kind]):
            return found
    raise InputError(f"'{files[0]}' needs a {kind} file. Put '{sibling(files[0], ENDINGS[kind][0]).name}' beside it.")


def aux_beside(mps: Path) -> Path:
    """Returns the aux file that has the MPS file's name, or raises InputError."""
    if found := _first(mps, _AUX_ENDINGS):
        return found
    raise InputError(
        f"'{mps}' needs an aux file that says what is the follower's. Put '{sibling(mps, '.aux').name}' beside it, "
        "or name one: aux=PATH in Python, --set aux=PATH on the command line. "
        "A stochastic instance needs its .tim and .sto files instead."
    )


def _first(file: Path, endings: tuple[str, ...]) -> Path | None:
    return next(filter(os.path.isfile, (sibling(file, ending) for ending in endings)), None)
