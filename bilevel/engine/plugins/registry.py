"""Strategies and problems, found through entry points. The built-in ones register like any other."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from importlib.metadata import EntryPoint, entry_points
from typing import Any

from ...caching import cached_property
from ...errors import InputError, warn
from ...keywords import check_keywords, unknown
from ..core.strategy import Strategy
from .scripts import strategy_file, strategy_in_file


class Registry:
    """The plug-ins of one entry-point group. Each is imported only when it is asked for.

    Args:
        kind: What messages call such a plug-in.
        group: The entry-point group.
        is_valid: Tests what an entry point gives.
        expected: That test in words.
    """

    def __init__(self, kind: str, group: str, is_valid: Callable[[Any], bool], expected: str) -> None:
        self._kind = kind
        self._group = group
        self._is_valid = is_valid
        self._expected = expected

    @cached_property
    def entries(self) -> dict[str, EntryPoint]:
        """The entry points by name, in alphabetical order."""
        found: dict[str, EntryPoint] = {}
        # Our own come first, so that a plug-in cannot take a built-in's name.
        for entry in sorted(entry_points(group=self._group), key=lambda e: not e.module.startswith("bilevel.")):
            if found.setdefault(entry.name, entry).value != entry.value:
                warn(f"The {self._kind} name '{entry.name}' is taken, so {entry.value} is ignored. Rename it.")
        return dict(sorted(found.items()))

    def load(self, name: str) -> Any:
        """Imports and returns a plug-in. Raises `InputError` if the name is unknown or the plug-in is broken."""
        if name not in self.entries:
            raise unknown(self._kind, name, self.entries)
        entry = self.entries[name]
        try:
            plugin = entry.load()
            if not self._is_valid(plugin):
                raise TypeError(f"it is not {self._expected}")
        except (Exception, SystemExit) as error:
            raise InputError(
                f"The {self._kind} '{name}' ({entry.value}) cannot be loaded: {type(error).__name__}: {error}. "
                "Repair or uninstall its package."
            ) from error
        return plugin

    def working(self) -> dict[str, Any]:
        """Returns every plug-in that loads. A broken one gives a warning."""
        loaded = {}
        for name in self.entries:
            try:
                loaded[name] = self.load(name)
            except InputError as error:
                warn(str(error))
        return loaded


STRATEGIES = Registry(
    "strategy",
    "bilevel.strategies",
    lambda plugin: isinstance(plugin, type) and issubclass(plugin, Strategy),
    "a subclass of bilevel.Strategy",
)
PROBLEMS = Registry("problem", "bilevel.problems", callable, "a function that builds a model")


def load(name: str, /, **parameters: Any) -> Any:
    """Builds a registered problem, as a Pyomo model. `bilevel list` shows the names and parameters.

    Args:
        name: The problem's name.
        **parameters: Its own parameters.

    Raises:
        InputError: The name or a parameter is unknown, or a value is wrong.
    """
    build = PROBLEMS.load(name)
    check_keywords(build, parameters, f"{name} parameter")
    return build(**parameters)


def find_strategy(name: str) -> Any:
    """Returns the class of a registered strategy, or of the one in a Python file."""
    return strategy_in_file(name) if strategy_file(name) else STRATEGIES.load(name)


def create_strategy(strategy: str | Strategy | type[Strategy], options: Mapping[str, Any]) -> Strategy:
    """Returns the strategy that a name or a class stands for, with these options. An instance is returned as it is."""
    if not isinstance(strategy, Strategy):
        return strategy_class(strategy).configure(options)
    if options:
        raise InputError(f"Options ({', '.join(options)}) go with a strategy's name. Give them to its constructor.")
    return strategy


def strategy_class(strategy: str | type[Strategy]) -> type[Strategy]:
    """Returns the class that a name stands for, or the class that was given."""
    found = find_strategy(strategy) if isinstance(strategy, str) else strategy
    if not (isinstance(found, type) and issubclass(found, Strategy)):
        raise InputError(f"A strategy is a name or a bilevel.Strategy, not {strategy!r}.")
    return found


def candidates() -> dict[str, Strategy]:
    """Returns every registered strategy but `auto`, with its default options."""
    found = {}
    for name, plugin in STRATEGIES.working().items():
        if name == "auto":
            continue
        try:
            found[name] = plugin.configure({})
        except Exception as error:
            warn(f"The strategy '{name}' cannot be created without options, and is left out: {error}")
    return found
