"""`bilevel list`."""

import shutil
import textwrap
from collections.abc import Mapping
from typing import Any

_USUAL_TERMINAL = (110, 24)
_LEAST_WIDTH = 60


def show_plugins() -> None:
    """List the installed problems and strategies, with their parameters and options."""
    from ..engine.plugins.registry import PROBLEMS, STRATEGIES

    print("Problems (--set)")
    _print_table(PROBLEMS.working())
    print("\nStrategies (--option)")
    _print_table(STRATEGIES.working())


def _print_table(plugins: Mapping[str, Any]) -> None:
    """Prints each name, and beside it the summary and then the keywords with their defaults."""
    from ..engine.core.strategy import summary
    from ..keywords import keywords

    width = max(shutil.get_terminal_size(_USUAL_TERMINAL).columns, _LEAST_WIDTH)
    indent = " " * (max(map(len, plugins), default=0) + 4)
    for name, plugin in plugins.items():
        first = f"  {name}".ljust(len(indent))
        print(textwrap.fill(summary(plugin) or "-", width, initial_indent=first, subsequent_indent=indent))
        settings = [
            key if parameter.default is parameter.empty else f"{key}={parameter.default}"
            for key, parameter in keywords(plugin).items()
        ]
        if settings:
            print(textwrap.fill(", ".join(settings), width, initial_indent=indent, subsequent_indent=indent))
