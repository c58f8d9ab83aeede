"""`bilevel-energy`: what the energy pricing problem offers beside `bilevel solve`."""

import codecs
import os
import shlex
import shutil
import textwrap
from collections.abc import Sequence
from pathlib import Path
from typing import Annotated, Any

import typer

import bilevel
from bilevel.toolkit import check_folder, new_app, parse_assignments, run_app

app = new_app("Designs energy tariffs, tests them on other days, and reports on them.")

Settings = Annotated[
    list[str] | None, typer.Option("--set", metavar="KEY=VALUE", help="A parameter of energy-pricing. Repeatable.")
]
SettingsFile = Annotated[
    Path | None, typer.Option("--settings", metavar="FILE", help="A KEY=VALUE on each line. --set overrides it.")
]
_LARGEST_SETTINGS_FILE = 1_000_000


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
def example(folder: Annotated[Path, typer.Argument(metavar="DIR")]) -> None:
    """Write four weeks of an invented retailer's data, with a file of settings, to try the commands on."""
    from .example import write_example

    _say_written(write_example(folder))


@app.command()
def inspect(
    settings: Settings = None,
    settings_file: SettingsFile = None,
    out: Annotated[Path | None, typer.Option(metavar="DIR", help="Write inputs.png and the layout files.")] = None,
) -> None:
    """Show what is understood of your files, without solving."""
    from . import read_market

    if out is not None:
        check_folder(out)
    inputs = read_market(**_parameters(settings, settings_file))
    lines = list(inputs.summary)
    lines += [(name, str(layout)) for name, layout in inputs.layouts.items()]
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
        for name, layout in inputs.layouts.items():
            # A layout file that was given may have been edited.
            if (path := out / f"{name}.toml").resolve() not in inputs.draft.files:
                print(f"{'':14}{layout.save(path)}, for --set {shlex.quote(f'{name}={path}')}")


@app.command()
def design(
    settings: Settings = None,
    settings_file: SettingsFile = None,
    optimistic: Annotated[
        bool, typer.Option("--optimistic", help="Count on indifferent devices to choose the utility's way.")
    ] = False,
    gap: Annotated[float, typer.Option(metavar="G", help="The relative gap that counts as optimal.")] = 1e-3,
    time_limit: Annotated[float, typer.Option(metavar="S", help="Seconds for each solve; inf for none.")] = 60,
    out: Annotated[Path | None, typer.Option(metavar="DIR", help="Write the tables and report.html.")] = None,
) -> None:
    """Find the best tariff that keeps the rules whatever indifferent devices do. Exits with 1 if none is found."""
    from .lowest_peak import describe_lowest_peak
    from .tariff import Tariff

    parameters = _parameters(settings, settings_file)
    model = bilevel.load("energy-pricing", **parameters)
    if out is not None:
        check_folder(out)
    pessimistic = bool(model.market.devices) and not optimistic
    result = bilevel.solve(model, "tariff-decomposition", time_limit=time_limit, gap=gap, pessimistic=pessimistic)
    if result.objective is None:
        _print_labelled("status", f"{result.status}: {result.stop_reason}")
        obstacle = ""
        if parameters.get("peak_limit") is not None and result.stop_reason != "interrupted":
            obstacle = describe_lowest_peak(model.market, parameters, pessimistic, time_limit)
        if obstacle := obstacle or result.details.get("obstacle", ""):
            _print_labelled("obstacle", obstacle)
        raise typer.Exit(1)
    tariff = Tariff.of(model, result)
    proof = "no bound is proven" if result.gap is None else f"proven within {max(result.gap, 1e-5):.3%} of the best"
    _print_labelled("status", f"{result.status}: {proof}")
    print(tariff)
    if out is not None:
        written = tariff.write(out)
        result.save(out / "result.json")
        _say_written([*written, out / "result.json"])


@app.command()
def evaluate(
    prices: Annotated[
        str, typer.Argument(metavar="PRICES", help="A file with a row for each block, hour or period, or a flat price.")
    ],
    settings: Settings = None,
    settings_file: SettingsFile = None,
    out: Annotated[Path | None, typer.Option(metavar="DIR", help="Write the tables and report.html.")] = None,
) -> None:
    """Show what a given tariff would do, on any days. Exits with 1 if it breaks a rule."""
    from .evaluation import evaluate

    parameters = _parameters(settings, settings_file)
    model = bilevel.load("energy-pricing", **parameters)
    reading = {key: parameters[key] for key in ("decimal", "encoding") if key in parameters}
    tariff = evaluate(model, _price_or_file(prices), **reading)
    print(tariff)
    if out is not None:
        _say_written(tariff.write(out))
    raise typer.Exit(0 if tariff.certificate else 1)


@app.command(context_settings={"ignore_unknown_options": True})  # So that a value may be negative.
def sweep(
    parameter: Annotated[str, typer.Argument(metavar="PARAMETER", help="Any that --set takes.")],
    values: Annotated[list[str], typer.Argument(metavar="VALUE...", help="With spaces between them.")],
    settings: Settings = None,
    settings_file: SettingsFile = None,
    prices: Annotated[
        str | None, typer.Option("--prices", metavar="PRICES", help="Evaluate this tariff, and optimise nothing.")
    ] = None,
    strategy: Annotated[str, typer.Option(metavar="NAME", help="See `bilevel list`.")] = "auto",
    time_limit: Annotated[float, typer.Option(metavar="S", help="Seconds for each value.")] = 60,
    pessimistic: Annotated[bool, typer.Option("--pessimistic", help="Devices break ties against the utility.")] = False,
    out: Annotated[Path | None, typer.Option(metavar="DIR", help="Write sweep.csv and sweep.png.")] = None,
) -> None:
    """Find the best tariff, or evaluate a given one, for each value of a parameter. Exits with 1 if none has one."""
    from .accounting.accounts import percent
    from .outputs import figures
    from .outputs.report import write_png
    from .outputs.tables import write_csv
    from .sweeps import sweep_rows

    if strays := [value for value in values if value.startswith("--")]:
        raise bilevel.InputError(f"There is no option {strays[0]}. See `bilevel-energy sweep --help`.")
    parameter = parameter.replace("-", "_")
    parameters = _parameters(settings, settings_file, swept=parameter)
    takes_a_list = parameter in ("blocks", "supply_cost", "load_columns")
    if len(values) == 1 and not takes_a_list and isinstance(_value(values[0]), tuple):
        values = values[0].strip("(),").split(",")
    if out is not None:
        check_folder(out)
    tariff = None if prices is None else _price_or_file(prices)
    rows = []
    for row in sweep_rows(parameter, map(_value, values), parameters, tariff, strategy, time_limit, pessimistic):
        rows.append(row)
        outcome = f"is {row['status']}" if prices is None else row["status"]
        typer.echo(f"{len(rows)} of {len(values)}: {parameter}={row[parameter]} {outcome}", err=True)
    table = [list(rows[0]), *(list(row.values()) for row in rows)]
    shown: list[dict[str, Any]] = [row | {parameter: str(row[parameter])} for row in rows]
    if prices is not None:
        shown = [row | {"largest_bill_rise": percent(row["largest_bill_rise"])} for row in shown]
    _print_table([table[0], *(list(row.values()) for row in shown)])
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
    print("reported: as the paper reports it, with consumption frozen. certified: at the customers' true response.")
    _say_written(write(scenarios, out))


def main() -> None:
    run_app(app)


def _parameters(settings: Sequence[str] | None, file: Path | None, swept: str | None = None) -> dict[str, Any]:
    """The file's settings, with those of --set and the swept parameter in their place."""
    stored = {} if file is None else _read_settings(file)
    if swept is not None:
        stored.pop(swept, None)
    return stored | parse_assignments(settings or (), "--set")


def _read_settings(file: Path) -> dict[str, Any]:
    """Reads KEY=VALUE lines. A value that names a file in the same folder becomes that file's path."""
    try:
        with file.open("rb") as stream:
            content = stream.read(_LARGEST_SETTINGS_FILE + 1)
        is_utf16 = content.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE))
        text = content.decode("utf-16" if is_utf16 else "utf-8-sig")
    except OSError as error:
        raise bilevel.InputError(f"Cannot read '{file}': {error.strerror}. Check the path.") from None
    except UnicodeDecodeError:
        raise bilevel.InputError(f"'{file}' is not Unicode text. Save it as UTF-8.") from None
    if len(content) > _LARGEST_SETTINGS_FILE:
        raise bilevel.InputError(f"'{file}' is over 1 MB, so it is no file of settings. Give it as in --set load=FILE.")
    found: dict[str, Any] = {}
    for number, line in enumerate(map(str.strip, text.splitlines()), 1):
        if not line or line.startswith("#"):
            continue
        place = f"{file}, line {number},"
        ((key, value),) = parse_assignments([line], place).items()
        if key in found:
            raise bilevel.InputError(f"{place} gives '{key}' again. Give it once.")
        is_file_beside = isinstance(value, str) and os.path.isfile(file.parent / value)
        found[key] = str(file.parent / value) if is_file_beside else value
    return found


def _price_or_file(text: str) -> float | str:
    flat = _value(text)
    return flat if isinstance(flat, int | float) else text


def _print_labelled(label: str, text: str) -> None:
    width = max(shutil.get_terminal_size((120, 24)).columns, 60)
    print(
        textwrap.fill(
            text,
            width,
            initial_indent=f"{label:12}",
            subsequent_indent=" " * 12,
            break_on_hyphens=False,
            break_long_words=False,
        )
    )


def _value(text: str) -> Any:
    return parse_assignments([f"value={text}"], "VALUE")["value"]


def _print_table(rows: Sequence[Sequence[Any]]) -> None:
    from .outputs.wording import amount

    texts = [["" if v is None else amount(v) if isinstance(v, float) else str(v) for v in row] for row in rows]
    widths = [max(map(len, column)) for column in zip(*texts, strict=True)]
    for row in texts:
        print("  ".join(text.rjust(width) for text, width in zip(row, widths, strict=True)).rstrip())


def _say_written(paths: Sequence[Path]) -> None:
    _print_labelled("wrote", ", ".join(map(str, paths)))
