"""`python -m bilevel.conformance NAME`."""

from typing import Annotated

import typer

from ..cli.shell import new_app, run_app, stdout_kept_clean
from ..engine.plugins.registry import create_strategy
from ..engine.plugins.targets import parse_assignments
from .checking import TIME_LIMIT, check

app = new_app("The conformance suite.")


@app.command()
def main(
    name: Annotated[str, typer.Argument(metavar="NAME", help="An installed strategy. See `bilevel list`.")],
    options: Annotated[
        list[str] | None, typer.Option("--option", metavar="KEY=VALUE", help="An option of the strategy. Repeatable.")
    ] = None,
    time_limit: Annotated[float, typer.Option(metavar="S", help="Seconds for each run.")] = TIME_LIMIT,
) -> None:
    """Put a strategy through the conformance suite. Exits with 0 only if it passes."""
    with stdout_kept_clean():
        report = check(create_strategy(name, parse_assignments(options or (), "--option")), time_limit=time_limit)
    print(report)
    raise typer.Exit(0 if report.passed else 1)


if __name__ == "__main__":
    run_app(app)
