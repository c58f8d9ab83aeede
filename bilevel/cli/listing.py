"""`bilevel list`."""

import shutil
import textwrap


def show_plugins() -> None:
    """List the installed problems and strategies, with their parameters and options."""
    from ..engine.core.strategy import summary
    from ..engine.plugins.registry import PROBLEMS, STRATEGIES
    from ..keywords import keywords

    width = max(shutil.get_terminal_size((110, 24)).columns, 60)
    for title, registry in (("Problems (--set)", PROBLEMS), ("\nStrategies (--option)", STRATEGIES)):
        print(title)
        plugins = registry.working()
        column = max(map(len, plugins), default=0) + 4
        for name, plugin in plugins.items():
            settings = [
                key if parameter.default is parameter.empty else f"{key}={parameter.default}"
                for key, parameter in keywords(plugin).items()
            ]
            for start, text in ((f"  {name}", summary(plugin) or "-"), ("", ", ".join(settings))):
                for line in textwrap.wrap(
                    text, width, initial_indent=start.ljust(column), subsequent_indent=" " * column
                ):
                    print(line)
