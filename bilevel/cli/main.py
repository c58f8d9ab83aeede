"""The `bilevel` command. Each subcommand imports what it needs when it runs, so that --help is quick."""

from . import comparing, explaining, listing, solving
from .shell import new_app, run_app

app = new_app("Leader/follower (bilevel) optimization, with every answer certified.")
app.command("solve")(solving.solve)
app.command("compare")(comparing.compare)
app.command("explain")(explaining.explain)
app.command("list")(listing.show_plugins)


def main() -> None:
    """The entry point of the command."""
    run_app(app)
