"""Time-of-use blocks: sets of periods that share one price."""

import re
from collections.abc import Iterable, Mapping, Sequence
from typing import Any, TypeAlias

from bilevel import InputError

from ...market import Label
from ..tables.cells import quoted
from ..tables.grid import warn
from .horizon import Horizon, Unnamed

Definitions: TypeAlias = Mapping[str, tuple[str, ...]]
"""For each block's name, the texts that name its periods."""

_SYNTAX = "Write commas between blocks and + within one, as in 23-6,7-16+21-22,17-20"
_REST = ("rest", "the rest")
_NAMED = re.compile(r"\s*([^=:]*?[^\W\d][^=:]*?)\s*(?:=|:(?!\d\d(?![\d:]))|(?<!\d):)\s*(.+)", re.DOTALL)
_LONGEST_NAME = 60


def read_blocks(blocks: Any, periods: Sequence[Label]) -> list[list[Label]]:
    return list(named_blocks(blocks, Horizon.of(periods)).values())


def named_blocks(blocks: Any, horizon: Horizon) -> dict[str, list[Label]]:
    """The periods of each block of the parameter `blocks`. A block without any is left out, with a warning."""
    definitions = block_definitions(blocks)
    positions = assign_periods(definitions, horizon)
    for name, parts in definitions.items():
        if not positions[name] and not _is_rest(parts, horizon):
            warn(f"The block {quoted(name)} has no period of this load, and is left out.")
    found = {name: [horizon.labels[k] for k in own] for name, own in positions.items() if own}
    if found and all(len(block) == 1 for block in found.values()) and not _is_hourly(blocks):
        rules = (rule for parts in definitions.values() for part in parts for rule in horizon.rules(part) or ())
        has_rest = any(_is_rest(parts, horizon) for parts in definitions.values())
        if not has_rest and not any(rule.needs_dates for rule in rules):
            raise InputError(f"Each block in 'blocks' has just one period, which ties no prices together. {_SYNTAX}.")
    return found


def assign_periods(definitions: Definitions, horizon: Horizon) -> dict[str, list[int]]:
    """The positions of each block's periods. Raises `InputError` if blocks overlap, or a part names no period."""
    names = list(definitions)
    rests = [number for number, name in enumerate(names) if _is_rest(definitions[name], horizon)]
    if len(rests) > 1:
        raise InputError("'blocks' gives the rest to two blocks. Give it to one.")
    block_of: dict[int, int] = {}
    for number, parts in enumerate(definitions.values()):
        if number in rests:
            continue
        for part in parts:
            try:
                own = horizon.positions(part)
            except Unnamed as error:
                raise InputError(f"'blocks' names {quoted(part)}, {error}.") from None
            for k in own:
                if block_of.setdefault(k, number) != number:
                    raise _overlap(horizon, k, block_of[k], number, names)
    positions: dict[str, list[int]] = {name: [] for name in names}
    for k in range(len(horizon.labels)):
        if k in block_of:
            positions[names[block_of[k]]].append(k)
        elif rests:
            positions[names[rests[0]]].append(k)
    return positions


def block_definitions(blocks: Any) -> dict[str, tuple[str, ...]]:
    """Each block's name and parts. Without a name, it goes by its text.

    `blocks` is text such as "23-6,7-16+21-22", or a list or mapping of blocks, each such text or a list of periods.
    """
    definitions: dict[str, tuple[str, ...]] = {}
    for number, (key, block) in enumerate(_keys_and_blocks(blocks), 1):
        is_list = isinstance(block, Iterable) and not isinstance(block, str)
        parts = tuple(str(part).strip() for part in (block if is_list else [block]))
        if not parts:
            raise InputError(f"Block {number} of 'blocks' has no periods. Remove it.")
        name = "+".join(parts) if key is None else str(key).strip()
        if key is None and (len(name) > _LONGEST_NAME or name in definitions):
            name = f"block {number}"
        if name in definitions:
            raise InputError(f"'blocks' has the name {quoted(name)} twice. Rename one, or join them with +.")
        definitions[name] = parts
    return definitions


def _keys_and_blocks(blocks: Any) -> list[tuple[Any, Any]]:
    if blocks is None:
        return []
    if _is_hourly(blocks):
        return [(None, f"{hour:02}:00-{(hour + 1) % 24:02}:00") for hour in range(24)]
    if isinstance(blocks, str):
        # A shell takes the quotation marks out of a dict.
        text = blocks.strip().removeprefix("{").removesuffix("}")
        texts = text.split(";") if ";" in text and "," in text else re.split("[,;]", text)
        named = [_NAMED.fullmatch(own) if len(own) < 1000 else None for own in texts]
        return [(found[1], found[2]) if found else (None, own) for found, own in zip(named, texts, strict=True)]
    if isinstance(blocks, Mapping):
        return list(blocks.items())
    if isinstance(blocks, Iterable):
        return [(None, block) for block in blocks]
    raise InputError(f"'blocks' cannot be {quoted(blocks)}. {_SYNTAX}.")


def _is_hourly(blocks: Any) -> bool:
    return isinstance(blocks, str) and blocks.strip().lower() == "hourly"


def _is_rest(parts: Sequence[str], horizon: Horizon) -> bool:
    """True for the block that takes all other periods. A period that is itself called "rest" comes first."""
    word = parts[0].lower()
    return len(parts) == 1 and word in _REST and all(str(label).lower() != word for label in horizon.labels)


def _overlap(horizon: Horizon, position: int, first: int, second: int, names: list[str]) -> InputError:
    hint = "Narrow one by days or times." if horizon.clocks else "A range of numbers includes both its ends."
    return InputError(
        f"'blocks' has period {quoted(horizon.labels[position])} in blocks {first + 1} and {second + 1}, "
        f"{quoted(names[first])} and {quoted(names[second])}. Keep it in one. {hint}"
    )
