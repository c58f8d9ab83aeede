"""The arguments `verbose`, `tee`, `callback` and `warmstart`, which a strategy may also have as options."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

from ...errors import InputError
from ...keywords import accepts, check_switch, keywords
from ..auto import Auto
from ..core.strategy import Strategy
from ..plugins.registry import candidates, strategy_class

Callback = Callable[[Mapping[str, Any]], object]
"""Is given each history entry, and stops the solve by returning true."""


class Default:
    """Marks an argument that was not given, and prints as its default. A strategy's own default may differ."""

    def __init__(self, value: object) -> None:
        self._value = value

    def __repr__(self) -> str:
        return repr(self._value)


@dataclass(frozen=True)
class Steering:
    """What the framework makes of these arguments."""

    verbose: bool = False
    callback: Callback | None = None
    warmstart: bool | None = None


def share_arguments(
    strategy: str | Strategy | type[Strategy], given: Mapping[str, Any]
) -> tuple[Steering, dict[str, Any]]:
    """Returns the framework's share of the given arguments, and the strategy's.

    A strategy with an option of such a name gets it. The framework then heeds it too if it is a plain switch, since
    any other value has the strategy's meaning. Under `auto` it always does, so that no installed plug-in disables it.

    Raises:
        InputError: If neither can take a value.
    """
    if not given:
        return Steering(), {}
    kind = None if isinstance(strategy, Strategy) else strategy_class(strategy)
    if kind is Auto:
        members = [type(member) for member in candidates().values()]
        options = {name: value for name, value in given.items() if _suits_members(members, name, value)}
    else:
        options = {name: value for name, value in given.items() if kind is not None and name in keywords(kind)}

    own = dict(given)
    for name, value in options.items():
        is_understood = (kind is Auto and callable(value)) if name == "callback" else isinstance(value, bool)
        if not is_understood:
            del own[name]
    return _checked(**own), options


def _suits_members(members: list[type[Strategy]], name: str, value: object) -> bool:
    """True if some member has the option, and all that have it accept the value."""
    having = [member for member in members if name in keywords(member)]
    return bool(having) and all(accepts(member, name, value) for member in having)


def _checked(verbose: Any = False, tee: Any = False, callback: Any = None, warmstart: Any = None) -> Steering:
    check_switch("verbose", verbose)
    check_switch("tee", tee)
    if callback is not None and not callable(callback):
        raise InputError(f"callback must be a function that takes a history entry, not {callback!r}.")
    if warmstart is not None:
        check_switch("warmstart", warmstart, "Put the start into the model's variables.")
        warmstart = bool(warmstart)
    return Steering(bool(verbose or tee), callback, warmstart)
