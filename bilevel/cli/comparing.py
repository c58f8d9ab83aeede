"""`bilevel compare`."""

import os
import re
import sys
from collections.abc import Iterable
from pathlib import Path
from typing import Annotated, Any

import typer

from ..errors import InputError
from .shell import DEFAULT_TIME_LIMIT, stdout_kept_clean

_SWEEP_HELP = "Several values (1,2,5 or 1..5) are swept. Repeatable."


def _option(metavar: str, text: str, *flags: str) -> Any:
    return typer.Option(*flags, metavar=metavar, help=text, show_default=False)


def compare(
    targets: Annotated[
        list[str] | None,
        typer.Argument(
            metavar="TARGET...",
            help="Registered problems, .py or .mps files, folders of them, or one .toml study file.",
            show_default=False,
        ),
    ] = None,
    strategies: Annotated[
        list[str] | None,
        _option("NAME", "A name or a .py file. Repeatable. Default: every strategy that applies.", "--strategy"),
    ] = None,
    parameters: Annotated[
        list[str] | None, _option("KEY=VALUE", f"A parameter of the problems. {_SWEEP_HELP}", "--set")
    ] = None,
    options: Annotated[
        list[str] | None, _option("KEY=VALUE", f"An option, for the strategies that have it. {_SWEEP_HELP}", "--option")
    ] = None,
    seeds: Annotated[int | None, _option("N", "Run each pair with seeds 0 to N-1. Default: 1.")] = None,
    time_limit: Annotated[
        float | None, _option("S", f"Seconds for each run; inf for none. Default: {DEFAULT_TIME_LIMIT:g}.")
    ] = None,
    max_evaluations: Annotated[
        int | None, _option("N", "Decisions that a run may put to the followers. Default: no limit.")
    ] = None,
    memory_limit: Annotated[
        str | None, _option("SIZE", "For each run, such as 4GB. Default: its share of the machine.")
    ] = None,
    gap: Annotated[float | None, _option("G", "The relative gap that counts as optimal. Default: 1e-4.")] = None,
    solver: Annotated[str | None, _option("NAME", "highs, scip or gurobi.")] = None,
    threads: Annotated[int | None, _option("N", "Solver threads for each run. Default: 1.")] = None,
    workers: Annotated[int | None, _option("N", "Cores for each run, which auto shares out. Default: 1.")] = None,
    pessimistic: Annotated[
        bool | None,
        _option("", "Followers break ties against the leader, or its way (default).", "--pessimistic/--optimistic"),
    ] = None,
    jobs: Annotated[int | None, _option("N", "Runs at a time on this machine. Default: 1.")] = None,
    scheduler: Annotated[str | None, _option("ADDRESS", "Run on the Dask cluster with this scheduler.")] = None,
    out: Annotated[Path | None, _option("DIR", "The folder for the runs and the report. Required.")] = None,
    redo: Annotated[str | None, _option("failed|all", "Run these again, although they are stored.")] = None,
    only: Annotated[
        list[str] | None, _option("PATTERN", "Keep the problems with such labels, as in 'small-*'. Repeatable.")
    ] = None,
    report_only: Annotated[
        bool, typer.Option("--report-only", help="Run nothing; write the report of the runs that DIR holds.")
    ] = False,
) -> None:
    """Compare strategies on problems, and write a report. The same command later runs only what is missing."""
    from ..study.reporting.terminal import show

    if report_only:
        if out is None:
            raise InputError("--report-only needs the study's folder. Add --out DIR.")
        show(_report(out), out)
        return
    if not targets:
        raise InputError("Give at least one TARGET, such as a problem's name. `bilevel list` shows them.")
    from ..study.pipeline import run_study
    from ..study.planning.request import build_request

    with stdout_kept_clean():
        request = build_request(
            targets,
            [name.strip() for names in strategies for name in names.split(",")] if strategies else None,
            parameters=parse_sweeps(parameters or (), "--set"),
            options=parse_sweeps(options or (), "--option"),
            seeds=seeds,
            time_limit=time_limit,
            memory_limit=memory_limit,
            gap=gap,
            solver=solver,
            threads=threads,
            workers=workers,
            pessimistic=pessimistic,
            jobs=jobs,
            scheduler=scheduler,
            out=out,
            redo=redo,
            max_evaluations=max_evaluations,
            only=only or None,
        )
        if request.out is None:
            raise InputError("A study needs a folder for its runs and its report. Add --out DIR.")
        try:
            scores = run_study(request, show_progress=True)
        except KeyboardInterrupt:
            print(f"Stopped. Finished runs are kept in {request.out}; the same command resumes.", file=sys.stderr)
            raise typer.Exit(1) from None
    show(scores, request.out)


def _report(folder: Path) -> Any:
    from ..study.reporting.report import write_report
    from ..study.reporting.scores import score
    from ..study.storing.store import Store

    scores = score(Store(folder).load_study())
    write_report(scores, folder)
    return scores


def parse_sweeps(pairs: Iterable[str], flag: str) -> dict[str, list[Any]]:
    """Each key's values. A comma inside brackets or quotes, or in a file's name, is part of one value."""
    from ..engine.plugins.targets import parse_assignments, parse_value
    from ..study.planning.settings import check_size

    found: dict[str, list[Any]] = {}
    for pair in pairs:
        (key,) = parse_assignments([pair], flag)
        text = pair.partition("=")[2]
        values = found.setdefault(key, [])
        for piece in [text] if os.path.exists(text) else _split(text):
            if span := re.fullmatch(r"\s*(-?\d{1,18})\.\.(-?\d{1,18})\s*", piece):
                if int(span[1]) > int(span[2]):
                    raise InputError(f"{flag} {key}={piece} counts down. Put the smaller number first.")
                check_size(int(span[2]) - int(span[1]))
                values += range(int(span[1]), int(span[2]) + 1)
            else:
                values.append(parse_value(piece))
    return found


def _split(text: str) -> list[str]:
    """Splits at the commas outside brackets and quotes."""
    pieces = [""]
    depth = 0
    for token in re.findall(r"""'[^']*'|"[^"]*"|.""", text, re.DOTALL):
        if token in "([{":
            depth += 1
        elif token in ")]}":
            depth -= 1
        if token == "," and not depth:
            pieces.append("")
        else:
            pieces[-1] += token
    return pieces
