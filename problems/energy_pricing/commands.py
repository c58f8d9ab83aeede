"""`bilevel-energy`: what the energy pricing problem offers beside `bilevel solve`."""

import shlex
import shutil
import textwrap
from collections.abc import Sequence
from pathlib import Path
from typing import Annotated, Any

import typer

import bilevel
from bilevel.toolkit import check_folder, new_app, parse_assignments, run_app

app = new_app("Energy pricing tools. To find the best tariff, run `bilevel solve energy-pricing`.")

Settings = Annotated[
    list[str] | None, typer.Option("--set", metavar="KEY=VALUE", help="A parameter of energy-pricing. Repeatable.")
]


@app.command()
def templates(folder: Annotated[Path, typer.Argument(metavar="DIR")]) -> None:
    """Write the paper's market as input files to edit."""
    from .inputs import write_templates

    written = write_templates(folder)
    _say_written(written)
    settings = " ".join(f"--set {shlex.quote(f'{path.stem}={path}')}" for path in written)
    print(f"{'solve with':12}bilevel solve energy-pricing {settings}")
    print(f"{'':12}Only the load is needed. Leave out any file that you have not brought into line with it.")
    example = shlex.quote(f"devices={folder / 'devices.csv'}")
    print(f"{'':12}For a car and a battery that move load, add --set {example}")


@app.command()
def inspect(
    settings: Settings = None,
    out: Annotated[Path | None, typer.Option(metavar="DIR", help="Draw the load and prices in inputs.png.")] = None,
) -> None:
    """Show what is understood of your files, without solving."""
    from . import read_market

    if out is not None:
        check_folder(out)
    inputs = read_market(**parse_assignments(settings or (), "--set"))
    lines = list(inputs.summary)
    try:
        _ = inputs.market
    except bilevel.InputError as error:
        lines.append(("no model yet", str(error)))
    width = max(shutil.get_terminal_size((120, 24)).columns, 60)
    for label, text in lines:
        wrapped = textwrap.wrap(text, width - 14, break_long_words=False, break_on_hyphens=False)
        print(f"{label:14}" + f"\n{'':14}".join(wrapped))
    if out is not None:
        from .inspection import draw_inputs
        from .outputs.report import write_png

        print(f"{'wrote':14}{write_png(out / 'inputs.png', draw_inputs(inputs))}")


@app.command()
def evaluate(
    prices: Annotated[str, typer.Argument(metavar="PRICES", help="A file shaped like prices.csv, or one flat price.")],
    settings: Settings = None,
    out: Annotated[Path | None, typer.Option(metavar="DIR", help="Write the tables and report.html.")] = None,
) -> None:
    """Show what a tariff of your own would earn. Exits with 1 if it breaks a rule."""
    from .evaluation import evaluate

    parameters = parse_assignments(settings or (), "--set")
    model = bilevel.load("energy-pricing", **parameters)
    reading = {key: parameters[key] for key in ("decimal", "encoding") if key in parameters}
    flat = _value(prices)
    tariff = evaluate(model, flat if isinstance(flat, int | float) else prices, **reading)
    print(tariff)
    if out is not None:
        _say_written(tariff.write(out))
    raise typer.Exit(0 if tariff.certificate else 1)


@app.command(context_settings={"ignore_unknown_options": True})  # So that a value may be negative.
def sweep(
    parameter: Annotated[str, typer.Argument(metavar="PARAMETER", help="Any that --set takes.")],
    values: Annotated[list[str], typer.Argument(metavar="VALUE...", help="With spaces between them.")],
    settings: Settings = None,
    strategy: Annotated[str, typer.Option(metavar="NAME", help="See `bilevel list`.")] = "auto",
    time_limit: Annotated[float, typer.Option(metavar="S", help="Seconds for each value.")] = 60,
    pessimistic: Annotated[bool, typer.Option("--pessimistic", help="Devices break ties against the utility.")] = False,
    out: Annotated[Path | None, typer.Option(metavar="DIR", help="Write sweep.csv and sweep.png.")] = None,
) -> None:
    """Find the best tariff for each value of one parameter. Exits with 1 if no value has a tariff."""
    from .outputs import figures
    from .outputs.report import write_png
    from .outputs.tables import write_csv
    from .sweeps import swept

    if strays := [value for value in values if value.startswith("--")]:
        raise bilevel.InputError(f"There is no option {strays[0]}. See `bilevel-energy sweep --help`.")
    parameter, parameters = parameter.replace("-", "_"), parse_assignments(settings or (), "--set")
    if (
        len(values) == 1
        and parameter not in ("blocks", "supply_cost", "load_columns")
        and isinstance(_value(values[0]), tuple)
    ):
        values = values[0].strip("(),").split(",")
    if out is not None:
        check_folder(out)
    rows = []
    for row in swept(parameter, map(_value, values), strategy, time_limit, parameters, pessimistic):
        rows.append(row)
        typer.echo(f"{len(rows)} of {len(values)}: {parameter}={row[parameter]} is {row['status']}", err=True)
    table = [list(rows[0]), *(list(row.values()) for row in rows)]
    _print_table([table[0], *([str(line[0]), *line[1:]] for line in table[1:])])
    if out is not None:
        _say_written(
            [write_csv(out / "sweep.csv", table), write_png(out / "sweep.png", figures.sweep(parameter, rows))]
        )
    raise typer.Exit(0 if any(row["revenue"] is not None for row in rows) else 1)


@app.command()
def paper(
    out: Annotated[Path, typer.Option(metavar="DIR", help="For table3.csv and the three figures.")],
    runs: Annotated[int, typer.Option(metavar="N", min=1, max=1000, help="Runs of the heuristic a scenario.")] = 10,
) -> None:
    """Rerun the paper's Table 3, and draw its Figures 4 to 6."""
    from .paper import rerun, table_3, write

    check_folder(out)
    scenarios = rerun(runs)
    _print_table(table_3(scenarios))
    print("reported: as the paper reports it, with consumption frozen. certified: at the customers' true answer.")
    _say_written(write(scenarios, out))


def main() -> None:
    run_app(app)


def _value(text: str) -> Any:
    return parse_assignments([f"value={text}"], "VALUE")["value"]


def _print_table(rows: Sequence[Sequence[Any]]) -> None:
    from .outputs.report import amount

    texts = [["" if v is None else amount(v) if isinstance(v, float) else str(v) for v in row] for row in rows]
    widths = [max(map(len, column)) for column in zip(*texts, strict=True)]
    for row in texts:
        print("  ".join(text.rjust(width) for text, width in zip(row, widths, strict=True)).rstrip())


def _say_written(paths: Sequence[Path]) -> None:
    print(f"{'wrote':12}{', '.join(map(str, paths))}")
