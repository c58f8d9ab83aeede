"""What a heading says about its column."""

import re
from enum import StrEnum
from functools import lru_cache

from ..tables.cells import heading_key
from ..tables.words import has, has_only, is_exactly
from ..units.spellings import has_money, load_units


class Role(StrEnum):
    """What a column holds, if it is no load."""

    PRICE = "a price"
    FORECAST = "a forecast"
    IDENTIFIER = "an identifier"
    STATUS = "a status"
    WEATHER = "the weather"
    QUANTITY = "another quantity"
    GENERATION = "generation or export"


CODES = (Role.IDENTIFIER, Role.STATUS)
_WORDS = {
    Role.FORECAST: ("forecast", "plan"),
    Role.IDENTIFIER: ("identifier",),
    Role.STATUS: ("flag", "status"),
    Role.WEATHER: ("weather",),
    Role.QUANTITY: ("quantity",),
    Role.GENERATION: ("generation",),
}
_SURE_WORDS = {
    Role.PRICE: "surely_price",
    Role.FORECAST: "forecast",
    Role.IDENTIFIER: "surely_identifier",
    Role.STATUS: "surely_status",
    Role.WEATHER: "surely_weather",
    Role.QUANTITY: "surely_quantity",
}
_METER_CODE = re.compile(r"(?<![\d.])([1-9]|1[05-6])\.(?:8|9|29|[4-7])\.\d(?![\d])|(?<![\w-])[AP]([+-])(?![\w-])")
"""An OBIS code (IEC 62056-61) begins with 1 for imported and 2 for exported energy. A+ and A- say the same."""


@lru_cache(maxsize=8192)
def role_of(text: str) -> Role | None:
    """Returns what a column holds, if its heading shows that this is no load."""
    if is_price(text):
        return Role.PRICE
    for role, lists in _WORDS.items():
        if has(text, *lists) and not _is_a_load_all_the_same(role, text):
            return role
    if code := _METER_CODE.search(text):
        return {"1": None, "+": None, "2": Role.GENERATION, "-": Role.GENERATION}.get(code[1] or code[2], Role.QUANTITY)
    return Role.GENERATION if has(text, "export") and not has(text, "class", "consumption") else None


def _is_a_load_all_the_same(role: Role, text: str) -> bool:
    """True for such as "Meter ID 7", "Type A", "Estimated use (kWh)" and "Solar generation homes"."""
    if role in CODES:
        return has(text, "numbered_class", "class") or (bool(load_units(text)) and not has(text, "flag"))
    return role != Role.FORECAST and has(text, "class") and not has(text, "of_a_class")


def is_price(text: str) -> bool:
    if has_money(text):
        return True
    is_class = has(text, "class", "tariff_class") and not re.search(r"(?i)(?:prices?|costs?|tariff)\W*$", text)
    return has(text, "price") and not load_units(text) and not is_class


def is_total(text: str) -> bool:
    bare = re.sub(r"[(\[].*?[)\]]", "", text)
    return has_only(bare, "total", "whole", beside=("load", "parts")) or has_only(
        text, "total", "whole", beside=("load",)
    )


def says_load(text: str) -> bool:
    return has(text, "load") or bool(load_units(text))


def is_plain_load(text: str) -> bool:
    """True if it says that this is the load, as "Consumption (kWh)" does, and names no class."""
    return has_only(_METER_CODE.sub("load", text), "load", "energy_unit") and role_of(text) is None


def is_source(text: str) -> bool:
    """True for such as "Solar", which is generation beside a plain load, though elsewhere it may be a class."""
    return has_only(text, "source", "export", beside=("load",))


def rules_out_a_class(role: Role, text: str) -> bool:
    """True if the heading alone does, as "Spot price" does and "Production" does not."""
    if has_money(text) or (role == Role.GENERATION and _METER_CODE.search(text)):
        return True
    bare = heading_key(text)
    if role == Role.PRICE and is_exactly(bare, "price") and bare not in ("spot", "dam"):
        return True
    return role in _SURE_WORDS and (has(text, _SURE_WORDS[role]) or has(bare, _SURE_WORDS[role]))


def may_name_a_class(role: Role, text: str) -> bool:
    """True if it more often has that role, but is also a name, as "Spot", "Fixed rate" and "Quality" are."""
    if role == Role.PRICE:
        return has(text, "price_or_class") and not rules_out_a_class(role, text)
    return has(text, "code_or_class")


def is_everyday(role: Role, text: str) -> bool:
    """True if a class might well be called so, though an export would mean something else by it."""
    return role != Role.PRICE and not has(text, "technical")
