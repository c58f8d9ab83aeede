"""`bilevel solve`."""

import json
from collections.abc import Mapping
from contextlib import nullcontext
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from .progress import Progress
from .shell import DEFAULT_TIME_LIMIT, Parameters, Target, stdout_kept_clean
from .solver_notes import solver_notes_dropped

if TYPE_CHECKING:
    from ..engine.core.result import Result

_MOST_VALUES_SHOWN = 12


def solve(
    target: Target,
    strategy: Annotated[str, typer.Option(metavar="NAME", help="A name from `bilevel list`, or a .py file.")] = "auto",
    parameters: Parameters = None,
    options: Annotated[
        list[str] | None, typer.Option("--option", metavar="KEY=VALUE", help="An option of the strategy. Repeatable.")
    ] = None,
    time_limit: Annotated[float, typer.Option(metavar="S", help="Seconds; inf for none.")] = DEFAULT_TIME_LIMIT,
    max_evaluations: Annotated[
        int | None, typer.Option(metavar="N", help="Decisions that the strategy may put to the followers.")
    ] = None,
    gap: Annotated[float, typer.Option(metavar="G", help="The relative gap that counts as optimal.")] = 1e-4,
    seed: Annotated[int, typer.Option(metavar="N", help="For strategies that draw random numbers.")] = 0,
    solver: Annotated[str | None, typer.Option(metavar="NAME", help="highs, scip or gurobi.")] = None,
    workers: Annotated[int | None, typer.Option(metavar="N", help="The most cores to use; all by default.")] = None,
    pessimistic: Annotated[
        bool, typer.Option("--pessimistic", help="Followers break ties against the leader.")
    ] = False,
    no_reductions: Annotated[bool, typer.Option("--no-reductions", help="Turn off the optional reductions.")] = False,
    audit: Annotated[bool, typer.Option("--audit", help="Ask for a full second proof.")] = False,
    verbose: Annotated[bool, typer.Option("--verbose", help="Print a solver's log on standard error.")] = False,
    as_json: Annotated[bool, typer.Option("--json", help="Print the result as one JSON object.")] = False,
    out: Annotated[Path | None, typer.Option(metavar="DIR", help="Write result.json and the problem's files.")] = None,
) -> None:
    """Solve one problem, and certify the answer. Exits with 0 only for a certified point."""
    from ..atomic import check_folder
    from ..engine.plugins.targets import build, parse_assignments
    from ..engine.solving import execute
    from ..engine.steering.settings import SolveSettings

    settings = SolveSettings(
        time_limit=time_limit,
        max_evaluations=max_evaluations,
        gap=gap,
        solver=solver,
        seed=seed,
        workers=workers,
        pessimistic=pessimistic,
        reductions=not no_reductions,
        audit=audit,
        verbose=verbose,
    )
    chosen = parse_assignments(options or (), "--option")
    with stdout_kept_clean():
        model = build(target, parse_assignments(parameters or (), "--set"))
        if out is not None:
            check_folder(out)
        with solver_notes_dropped(), nullcontext() if verbose else Progress(time_limit).ticking() as progress:
            result = execute(model, strategy, chosen, settings, observer=progress)
        written = [] if out is None else _write(model, result, out)
    if as_json:
        print(json.dumps(result.to_dict(), allow_nan=False))
    else:
        print(result, *_detail_lines(result.details), *_value_lines(result, out), sep="\n")
        if written:
            print(f"{'wrote':12}{', '.join(map(str, written))}")
    raise typer.Exit(0 if result.objective is not None else 1)


def _write(model: Any, result: "Result", folder: Path) -> list[Path]:
    result.save(folder / "result.json")
    write_outputs = getattr(getattr(model, "hints", None), "write_outputs", None)
    if write_outputs and result.objective is None and len(list(folder.iterdir())) > 1:
        typer.echo(f"Warning: No point is certified, so only result.json in '{folder}' is from this run.", err=True)
    extra = write_outputs(model, result, folder) if write_outputs and result.objective is not None else ()
    return [folder / "result.json", *extra]


def _detail_lines(details: Mapping[str, Any]) -> list[str]:
    """Those short enough for a line; result.json has them all."""
    from ..engine.core.result import PRINTED_DETAILS

    texts = [
        f"{key.replace('_', ' ')}: " + (f"{value:,.6g}" if isinstance(value, float) else str(value))
        for key, value in details.items()
        if isinstance(value, str | int | float) and key not in PRINTED_DETAILS
    ]
    return _labelled("details", texts)


def _value_lines(result: "Result", out: Path | None) -> list[str]:
    if len(result.values) > _MOST_VALUES_SHOWN:
        where = "in result.json" if out else "see them with --out DIR or --json"
        return _labelled("values", [f"{len(result.values):,} variables; {where}"])
    return _labelled("values", [f"{name} = {value:.8g}" for name, value in result.values.items()])


def _labelled(title: str, texts: list[str]) -> list[str]:
    return [f"{'' if position else title:12}{text}" for position, text in enumerate(texts)]
