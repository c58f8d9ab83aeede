"""Writing files so that a crash leaves either the old one or the new one."""

import os
import secrets
import stat
import sys
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from .errors import InputError


@contextmanager
def replacing(path: str | os.PathLike[str]) -> Iterator[Path]:
    """Yields a hidden path with the same ending to write to, and moves it into place when the block succeeds.

    Only the content is replaced: a file keeps its permissions, and a symbolic link keeps pointing at it.

    Args:
        path: The file to write. Missing folders are created.

    Raises:
        InputError: It cannot be written.
    """
    given = Path(path)
    try:
        target = Path(os.path.realpath(given))
        target.parent.mkdir(parents=True, exist_ok=True)
        old = target.stat() if target.exists() else None
        if old is not None and not (stat.S_ISREG(old.st_mode) or stat.S_ISDIR(old.st_mode)):
            raise OSError("it is a device or a pipe")
        draft = target.with_name(f".{secrets.token_hex(4)}.{given.name}")
        try:
            if old is not None and not old.st_mode & stat.S_IROTH:
                draft.touch(0o600)  # Private data stays so while it is written.
            yield draft
            with draft.open("rb+") as written:
                os.fsync(written.fileno())
            if old is not None:
                _copy_permissions(old, draft)
            draft.replace(target)
        finally:
            draft.unlink(missing_ok=True)
    except OSError as error:
        raise InputError(f"Cannot write '{given}': {error.strerror or error}. {_advice(error)}") from None


def check_folder(path: str | os.PathLike[str]) -> None:
    """Creates the folder, so that a bad path is refused before the work and not after it."""
    try:
        Path(path).mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise InputError(f"Cannot use '{path}' as a folder: {error.strerror}. Choose another path.") from None


def _copy_permissions(old: os.stat_result, draft: Path) -> None:
    """Gives the draft the old file's group and mode, as far as the user and the file system allow."""
    if sys.platform != "win32":
        with suppress(OSError):
            os.chown(draft, -1, old.st_gid)
        with suppress(OSError):
            draft.chmod(stat.S_IMODE(old.st_mode))


def _advice(error: OSError) -> str:
    # Windows refuses to replace a file that another program has open.
    if isinstance(error, PermissionError) and sys.platform == "win32":
        return "Close it if it is open in another program, such as Excel, or choose another path."
    return "Choose another path."
