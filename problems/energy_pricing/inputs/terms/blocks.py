"""Time-of-use blocks: sets of periods that share one price."""

import re
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

from bilevel import InputError

from ...market import Label
from ..tables.cells import quoted
from ..tables.grid import warn
from .horizon import Horizon, Unnamed

_SYNTAX = "Write commas between blocks and + within one, as in 23-6,7-16+21-22,17-20"
_REST = ("rest", "the rest")
_NAMED = re.compile(r"\s*([^=:]*?[^\W\d][^=:]*?)\s*(?:=|:(?!\d\d(?![\d:]))|(?<!\d):)\s*(.+)", re.DOTALL)
_LONGEST_NAME = 60


def read_blocks(blocks: Any, periods: Sequence[Label]) -> list[list[Label]]:
    return list(named_blocks(blocks, Horizon.of(periods)).values())


def named_blocks(blocks: Any, horizon: Horizon) -> dict[str, list[Label]]:
    """From text such as "23-6,7-16+21-22", or from a list or mapping of blocks, each such text or a list of periods."""
    if blocks is None:
        return {}
    given = _given(blocks)
    taken: dict[int, int] = {}
    rest, is_calendar = None, False
    for number, (name, parts) in enumerate(given):
        if not parts:
            raise InputError(f"Block {number + 1} of 'blocks' has no periods. Remove it.")
        if len(parts) == 1 and parts[0].lower() in _REST and parts[0].lower() not in map(_lower, horizon.labels):
            if rest is not None:
                raise InputError("'blocks' gives the rest to two blocks. Give it to one.")
            rest = number
            continue
        for part in parts:
            try:
                positions = horizon.positions(part)
                is_calendar |= any(rule.needs_dates for rule in horizon.rules(part) or ())
            except Unnamed as error:
                raise InputError(f"'blocks' names {quoted(part)}, {error}.") from None
            for k in positions:
                if taken.setdefault(k, number) != number:
                    raise _overlap(horizon, k, taken[k], number, [name for name, _ in given])
        if number not in taken.values():
            warn(f"The block {quoted(name)} has no period of this load, and is left out.")
    members: dict[int | None, list[Label]] = {}
    for k, label in enumerate(horizon.labels):
        members.setdefault(taken.get(k, rest), []).append(label)
    found = {name: members[number] for number, (name, _) in enumerate(given) if number in members}
    if found and not is_calendar and rest is None and all(len(block) == 1 for block in found.values()):
        raise InputError(f"Each block in 'blocks' has just one period, which ties no prices together. {_SYNTAX}.")
    return found


def _given(blocks: Any) -> list[tuple[str, list[str]]]:
    """Each block's name and parts. Without a name, it goes by its text."""
    pairs: Iterable[tuple[Any, Any]]
    if isinstance(blocks, str):
        # A shell takes the quotation marks out of a dict.
        text = blocks.strip().removeprefix("{").removesuffix("}")
        texts = text.split(";") if ";" in text and "," in text else re.split("[,;]", text)
        named = [_NAMED.fullmatch(own) if len(own) < 1000 else None for own in texts]
        pairs = [found.groups() if found else (None, own) for found, own in zip(named, texts, strict=True)]  # type: ignore[misc]
    elif isinstance(blocks, Mapping):
        pairs = blocks.items()
    elif isinstance(blocks, Iterable):
        pairs = [(None, block) for block in blocks]
    else:
        raise InputError(f"'blocks' cannot be {quoted(blocks)}. {_SYNTAX}.")
    given: dict[str, list[str]] = {}
    for number, (key, block) in enumerate(pairs, 1):
        is_list = isinstance(block, Iterable) and not isinstance(block, str)
        parts = [str(part).strip() for part in (block if is_list else [block])]
        name = "+".join(parts) if key is None else str(key).strip()
        if key is None and (len(name) > _LONGEST_NAME or name in given):
            name = f"block {number}"
        if name in given:
            raise InputError(f"'blocks' has the name {quoted(name)} twice. Rename one, or join them with +.")
        given[name] = parts
    return list(given.items())


def _overlap(horizon: Horizon, position: int, first: int, second: int, names: list[str]) -> InputError:
    hint = "Narrow one by days or times." if horizon.clocks else "A range of numbers includes both its ends."
    return InputError(
        f"'blocks' has period {quoted(horizon.labels[position])} in blocks {first + 1} and {second + 1}, "
        f"{quoted(names[first])} and {quoted(names[second])}. Keep it in one. {hint}"
    )


def _lower(label: Label) -> str:
    return str(label).lower()
