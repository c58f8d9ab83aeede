"""Immutable copies of the data in a result."""

import math
import numbers
from collections.abc import Mapping
from typing import Any, NoReturn


class _FrozenDict(dict[str, Any]):
    """Unlike a mapping proxy, it can be pickled, and pandas takes it for a dict."""

    def _refuse(self, *_: Any, **__: Any) -> NoReturn:
        raise TypeError("A Result cannot be changed. Copy this part with dict(...).")

    __setitem__ = __delitem__ = __ior__ = clear = pop = popitem = setdefault = update = _refuse

    def __reduce__(self) -> tuple[Any, ...]:
        return _FrozenDict, (dict(self),)


def frozen(value: Any) -> Any:
    """Returns an immutable copy that JSON can hold. An infinite number becomes None, and an unknown object text."""
    if value is None or type(value) in (bool, int, str):
        return value
    if isinstance(value, Mapping):
        return _FrozenDict({str(key): frozen(item) for key, item in value.items()})
    if isinstance(value, list | tuple):
        return tuple(map(frozen, value))
    if hasattr(value, "tolist"):
        return frozen(value.tolist())
    if isinstance(value, numbers.Real):
        return float(value) if math.isfinite(value) else None
    return str(value)
