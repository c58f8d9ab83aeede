"""What all commands share: their arguments, and how errors and warnings reach the terminal."""

import os
import sys
import warnings
from collections.abc import Iterator
from contextlib import contextmanager, redirect_stdout
from typing import Annotated, Any

import typer

from ..errors import BilevelError, Unsupported

DEFAULT_TIME_LIMIT = 60.0
_STANDARD_OUTPUT = 1
_STANDARD_ERROR = 2

Target = Annotated[
    str,
    typer.Argument(
        metavar="TARGET", help="A registered problem, a .py file that defines `model` or `build()`, or an .mps file."
    ),
]
Parameters = Annotated[
    list[str] | None, typer.Option("--set", metavar="KEY=VALUE", help="A parameter of the problem. Repeatable.")
]


def new_app(description: str) -> typer.Typer:
    """Returns a command with plain help and plain tracebacks."""
    return typer.Typer(
        help=description,
        add_completion=False,
        no_args_is_help=True,
        pretty_exceptions_enable=False,
        rich_markup_mode=None,
        context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 110},
    )


def run_app(app: typer.Typer) -> None:
    """Runs a command. Bad input gets a message and exit code 2, and a strategy that declines gets code 1."""

    def show_warning(message: Warning | str, *_: Any, **__: Any) -> None:
        print(f"Warning: {message}", file=sys.stderr)

    warnings.showwarning = show_warning
    try:
        app()
    except BilevelError as error:
        print(f"Error: {error}", file=sys.stderr)
        sys.exit(1 if isinstance(error, Unsupported) else 2)


@contextmanager
def stdout_kept_clean() -> Iterator[None]:
    """Sends what models, plug-ins and native solvers print to standard error instead."""
    sys.stdout.flush()
    saved = os.dup(_STANDARD_OUTPUT)
    os.dup2(_STANDARD_ERROR, _STANDARD_OUTPUT)
    try:
        with redirect_stdout(sys.stderr):
            yield
    finally:
        sys.stdout.flush()
        _flush_native_output()
        os.dup2(saved, _STANDARD_OUTPUT)
        os.close(saved)


def _flush_native_output() -> None:
    if os.name == "posix":
        import ctypes

        ctypes.CDLL(None).fflush(None)
