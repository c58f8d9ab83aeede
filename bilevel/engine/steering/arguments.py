"""Shares out the arguments of `solve`, such as `verbose`, that a strategy may also have as options."""

from collections.abc import Mapping, Sequence
from typing import Any

from ...keywords import accepts, keywords
from ..core.strategy import Strategy

_SWITCHES = ("verbose", "tee", "warmstart")


class Default:
    """Marks an argument that was not given, and prints as its default. A strategy's own default may differ."""

    def __init__(self, value: object) -> None:
        self._value = value

    def __repr__(self) -> str:
        return repr(self._value)


def share_arguments(
    given: Mapping[str, Any], members: Sequence[type[Strategy]], *, is_auto: bool
) -> tuple[dict[str, Any], dict[str, Any]]:
    """Returns the framework's share of the given arguments, and the strategy's.

    A strategy with an option of such a name gets it. The framework heeds it too if it is a plain switch, since any
    other value has the strategy's meaning. Under `auto` it also keeps the callback and the limit on evaluations, so
    that no installed plug-in disables them.

    Args:
        given: The arguments, by name.
        members: The strategy that is to be configured, or under `auto` all of them.
        is_auto: Which of the two it is.
    """
    own = dict(given)
    options = {}
    for name, value in given.items():
        having = [member for member in members if name in keywords(member)]
        if not having or (is_auto and not all(accepts(member, name, value) for member in having)):
            continue
        options[name] = value
        is_understood = isinstance(value, bool) if name in _SWITCHES else is_auto
        if not is_understood:
            del own[name]
    return own, options
