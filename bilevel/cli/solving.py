"""`bilevel solve`."""

import json
from collections.abc import Iterator, Mapping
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
        _print_result(result, written)
    raise typer.Exit(0 if result.objective is not None else 1)


def _write(model: Any, result: "Result", folder: Path) -> list[Path]:
    """Writes result.json and, for a certified point, the problem's own files. Returns their paths."""
    path = folder / "result.json"
    result.save(path)
    write_outputs = getattr(getattr(model, "hints", None), "write_outputs", None)
    if write_outputs is None:
        return [path]
    if result.objective is not None:
        return [path, *write_outputs(model, result, folder)]
    if len(list(folder.iterdir())) > 1:
        typer.echo(f"Warning: No point is certified, so only result.json in '{folder}' is from this run.", err=True)
    return [path]


def _print_result(result: "Result", written: list[Path]) -> None:
    from ..engine.core.result import labelled

    print(result)
    sections = {
        "details": "\n".join(_detail_lines(result.details)),
        "values": "\n".join(_value_lines(result.values, is_saved=bool(written))),
        "wrote": ", ".join(map(str, written)),
    }
    for label, text in sections.items():
        if text:
            print(labelled(label, text))


def _detail_lines(details: Mapping[str, Any]) -> Iterator[str]:
    """Yields the details that fit a line, and that the result does not print itself. result.json has them all."""
    from ..engine.core.result import PRINTED_DETAILS

    for key, value in details.items():
        if isinstance(value, str | int | float) and key not in PRINTED_DETAILS:
            text = f"{value:,.6g}" if isinstance(value, float) else str(value)
            yield f"{key.replace('_', ' ')}: {text}"


def _value_lines(values: Mapping[str, float], *, is_saved: bool) -> list[str]:
    if len(values) > _MOST_VALUES_SHOWN:
        where = "in result.json" if is_saved else "see them with --out DIR or --json"
        return [f"{len(values):,} variables; {where}"]
    return [f"{name} = {value:.8g}" for name, value in values.items()]
