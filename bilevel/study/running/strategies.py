"""Prepares a study's strategies for its runs: packs each, and records what it is."""

import os
import sys
from functools import cache
from importlib.metadata import packages_distributions, version
from typing import Any, NamedTuple

from ...engine.plugins.registry import STRATEGIES, candidates, create_strategy, find_strategy
from ...engine.plugins.scripts import strategy_file
from ..planning.labels import Entry, options_in_force
from ..storing.fingerprints import digest, is_own, path_digest
from .building import packed_entry

_DIGEST_DIGITS_SHOWN = 12


class PreparedStrategy(NamedTuple):
    """One strategy with one set of options."""

    packed: bytes
    digest: str
    """Of its code, options and version. That of `auto` covers its members too."""
    options: dict[str, Any]
    version: str
    preloaded: tuple[str, ...]
    """The slow imports of a built-in strategy. A plug-in's might crash or hang, so they are left to its run."""


def prepare(entry: Entry) -> PreparedStrategy:
    """Packs a strategy. One from a file travels as its class, so a worker needs no copy of the file."""
    name = entry.thing if isinstance(entry.thing, str) else None
    found = entry.thing if name is None else find_strategy(name)
    file = name and strategy_file(name)
    strategy = create_strategy(found, entry.values)
    module = type(strategy).__module__
    if file:
        origin = f"{os.path.basename(file)} sha256:{path_digest(file)[:_DIGEST_DIGITS_SHOWN]}"
    elif name and (package := STRATEGIES.entries[name].dist):
        origin = f"{package.name} {package.version}"
    else:
        origin = _package_of(module.partition(".")[0])
    members = candidates() if getattr(strategy, "name", None) == "auto" else None
    return PreparedStrategy(
        packed=packed_entry(Entry(entry.label, found, entry.values) if file else entry),
        digest=digest(found, sorted(entry.values.items()), members, origin),
        options=options_in_force(strategy, entry.values),
        version=origin,
        preloaded=strategy.late_imports if module.startswith("bilevel.") else (),
    )


@cache
def _package_of(top_module: str) -> str:
    """The installed package that holds a module, with its version. Empty for the user's own code."""
    if top_module == "bilevel":  # An editable installation does not list its modules.
        return f"bilevel {version('bilevel')}"
    if is_own(sys.modules.get(top_module)):
        return ""
    return ", ".join(f"{name} {version(name)}" for name in packages_distributions().get(top_module, ()))
