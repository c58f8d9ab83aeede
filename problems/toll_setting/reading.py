"""The JSON format of Bui, Gendron and Carvalho's instances."""

import json
import os
import reprlib
from collections import Counter
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from bilevel import InputError

from .graphs import amount, check_commodity, check_size, flag, shown
from .network import Arc, Commodity, Network

MOST_BYTES = 10_000_000


def read(file: str | os.PathLike[str]) -> tuple[Network, list[Commodity]]:
    """Returns a file's network and commodities. Raises `InputError`, which names the line or the entry."""
    try:
        return _instance(_parse(Path(file)))
    except InputError as error:
        raise InputError(f"{os.fspath(file)}: {error}") from None


def _parse(path: Path) -> Any:
    if not os.path.isfile(path):
        raise InputError("there is no such file. Check the path.")
    try:
        if path.stat().st_size > MOST_BYTES:
            raise InputError(f"the file is past the limit of {MOST_BYTES // 10**6} MB.")
        # Given bytes, `json` detects UTF-8, -16 and -32, with or without a byte-order mark.
        return json.loads(path.read_bytes(), object_pairs_hook=_without_repeats)
    except OSError as error:
        raise InputError(f"the file cannot be read: {error.strerror}.") from None
    except json.JSONDecodeError as error:
        if not error.doc.strip():
            raise InputError("the file is empty.") from None
        near = " ".join(error.doc[max(error.pos - 20, 0) : error.pos + 20].split())
        place = f"line {error.lineno}, column {error.colno}"
        raise InputError(f"{place} is not valid JSON: {error.msg}, near {near!r}.") from None
    except UnicodeDecodeError as error:
        raise InputError(f"byte {error.start} is not Unicode text. Save the file as UTF-8 JSON.") from None
    except (RecursionError, ValueError):
        raise InputError("the file nests too deeply, or holds a number with thousands of digits.") from None


def _without_repeats(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    if len(found := dict(pairs)) < len(pairs):
        name = Counter(name for name, _ in pairs).most_common(1)[0][0]
        raise InputError(f"the object {reprlib.repr(found)} gives {reprlib.repr(name)} twice. Give it once.")
    return found


def _instance(document: Any) -> tuple[Network, list[Commodity]]:
    (problem,) = _fields(document, "the file", "problem")
    nodes, arcs, trips = _fields(problem, "'problem'", "V", "A", "K")
    if not _is_whole(nodes) or nodes < 2:
        raise InputError(f"'V' must be the number of nodes, 2 or more, not {shown(nodes)}.")
    for name, items in (("A", arcs), ("K", trips)):
        if not isinstance(items, list):
            raise InputError(f"'{name}' must be a list, not {reprlib.repr(items)}.")
    check_size(len(arcs), len(trips))
    network = Network(_arcs(arcs, nodes))
    commodities = []
    for k, trip in enumerate(trips):
        where = f"K[{k}]"
        origin, destination, demand = _fields(trip, where, "orig", "dest", "demand")
        ends = _node(origin, f"{where}.orig", nodes), _node(destination, f"{where}.dest", nodes)
        commodities.append(Commodity(*ends, amount(demand, f"{where}.demand")))
        check_commodity(commodities[-1], network, where)
    return network, commodities


def _arcs(items: list[Any], nodes: int) -> Iterator[Arc]:
    seen: Counter[tuple[int, int]] = Counter()
    for a, item in enumerate(items):
        where = f"A[{a}]"
        tail, head, cost, tolled = _fields(item, where, "src", "dst", "cost", "toll")
        ends = _node(tail, f"{where}.src", nodes), _node(head, f"{where}.dst", nodes)
        key = (*ends, seen[ends]) if seen[ends] else ends
        seen[ends] += 1
        arc = Arc(key, *ends, amount(cost, f"{where}.cost"), key if flag(tolled, f"{where}.toll") else None)
        if arc.tail != arc.head:  # A loop is on no path.
            yield arc


def _fields(item: Any, where: str, *names: str) -> list[Any]:
    wanted = ", ".join(map(repr, names))
    if not isinstance(item, dict):
        raise InputError(f"{where} must be an object with {wanted}, not {reprlib.repr(item)}.")
    if missing := [name for name in names if name not in item]:
        raise InputError(f"{where} has no '{missing[0]}'. It needs {wanted}.")
    return [item[name] for name in names]


def _node(value: Any, what: str, nodes: int) -> int:
    if not (_is_whole(value) and 1 <= value <= nodes):
        raise InputError(f"{what} must be a node from 1 to V = {reprlib.repr(nodes)}, not {shown(value)}.")
    return int(value)


def _is_whole(value: Any) -> bool:
    return type(value) is int or (type(value) is float and value.is_integer())
