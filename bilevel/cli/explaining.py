"""`bilevel explain`."""

import sys
from pathlib import Path
from typing import Annotated, Any

import typer

from ..errors import InputError
from .shell import Parameters, Target, stdout_kept_clean

_PICTURE_ENDINGS = (".png", ".svg", ".pdf")
_IN_ASCII = {
    "≤": "<=",
    "≥": ">=",
    "∈": "in",
    "·": "*",
    "…": "...",
    "→": "->",
    "⟂": "_|_",
    "λ": "lambda",
    "μ": "mu",
    "δ": "delta",
}


def explain(
    target: Target,
    parameters: Parameters = None,
    picture: Annotated[
        Path | None,
        typer.Option(metavar="FILE", help="Draw a problem with one variable at each level, as .png, .svg or .pdf."),
    ] = None,
    part: Annotated[
        str | None, typer.Option(metavar="NAME", help="Show only the problem, relaxation, dual, kkt-system or big-m.")
    ] = None,
    latex: Annotated[bool, typer.Option("--latex", help="Print LaTeX instead of text.")] = False,
    pessimistic: Annotated[
        bool, typer.Option("--pessimistic", help="Followers break ties against the leader.")
    ] = False,
) -> None:
    """Show a problem as mathematics, with its class, its KKT conditions and the strategies that apply."""
    from ..engine.plugins.targets import build, parse_assignments
    from ..teaching.explanation import outline

    if picture is not None and picture.suffix.lower() not in _PICTURE_ENDINGS:
        raise InputError(f"Cannot save a picture as '{picture}'. End the name with {', '.join(_PICTURE_ENDINGS)}.")
    with stdout_kept_clean():
        model = build(target, parse_assignments(parameters or (), "--set"))
        explained = outline.explain(model, part, pessimistic=pessimistic)
        if picture is not None:
            _save_picture(model, picture, pessimistic)
    print(_encodable(explained.latex() if latex else str(explained)))
    if picture is not None:
        print(f"Wrote {picture}", file=sys.stderr)


def _save_picture(model: Any, path: Path, pessimistic: bool) -> None:
    from matplotlib.figure import Figure

    from ..atomic import replacing
    from ..teaching.pictures.textbook import FIGURE, plot_problem

    figure = Figure(**FIGURE)
    plot_problem(model, ax=figure.add_subplot(), pessimistic=pessimistic)
    with replacing(path) as draft:
        figure.savefig(draft, dpi=150)


def _encodable(text: str) -> str:
    """The text, with ASCII for mathematical signs if the output cannot hold them, as when redirected on Windows."""
    encoding = sys.stdout.encoding or "utf-8"
    try:
        text.encode(encoding)
    except UnicodeEncodeError:
        return text.translate(str.maketrans(_IN_ASCII)).encode(encoding, "replace").decode(encoding)
    return text
