"""Shares out the arguments of `solve`, such as `verbose`, that a strategy may also have as options."""

from collections.abc import Mapping
from typing import Any

from ...keywords import accepts, keywords
from ..auto import Auto
from ..core.strategy import Strategy
from ..plugins.registry import candidates, strategy_class

_SWITCHES = ("verbose", "tee", "warmstart")


class Default:
    """Marks an argument that was not given, and prints as its default. A strategy's own default may differ."""

    def __init__(self, value: object) -> None:
        self._value = value

    def __repr__(self) -> str:
        return repr(self._value)


def share_arguments(
    strategy: str | Strategy | type[Strategy], given: Mapping[str, Any]
) -> tuple[dict[str, Any], dict[str, Any]]:
    """Returns the framework's share of the given arguments, and the strategy's.

    A strategy with an option of such a name gets it. The framework heeds it too if it is a plain switch, since any
    other value has the strategy's meaning. Under `auto` it also keeps the callback and the limit on evaluations, so
    that no installed plug-in disables them.
    """
    if not given or isinstance(strategy, Strategy):
        return dict(given), {}
    kind = strategy_class(strategy)
    members = [type(member) for member in candidates().values()] if kind is Auto else [kind]
    own, options = dict(given), {}
    for name, value in given.items():
        having = [member for member in members if name in keywords(member)]
        if not having or (kind is Auto and not all(accepts(member, name, value) for member in having)):
            continue
        options[name] = value
        is_understood = isinstance(value, bool) if name in _SWITCHES else kind is Auto
        if not is_understood:
            del own[name]
    return own, options
