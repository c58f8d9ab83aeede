"""Units of energy, power and price, in their usual spellings."""

import re
from collections.abc import Callable, Collection, Iterable, Sequence
from functools import lru_cache
from typing import Any, NamedTuple

from bilevel import InputError

from ..tables.cells import narrow, quoted
from ..tables.words import LISTS

_SIZES = {"": 1e-3, "k": 1.0, "M": 1e3, "G": 1e6, "T": 1e9}
_SPELLINGS = {
    r"(?i)(kilo|mega|giga)[ -]?wat+(?:s|io|ios)?": lambda found: f" {found[1][0]}W",
    r"(?i)(?<![a-z])watts?(?![a-z])|(?<![a-z])watt(?=hour|stunde)": "(W",
    r"(?i)w[ ·⋅*._-]?(?:hours?|hrs?|heures?|stunden?|horas?)(?![a-z])|w[·⋅*.-]h\b|(?<=[kmg])w h\b": "Wh",
    r"(?i)(?:([кмг])вт|(?<=[ (\[])вт)[·*. -]?(ч|год)?": lambda found: (
        " " + {"к": "k", "м": "M", "г": "G", "": ""}[(found[1] or "").lower()] + ("Wh" if found[2] else "W")
    ),
    r"千瓦[时時]": "kWh",
    r"兆瓦[时時]": "MWh",
    r"(?i)mw ?m[eé]d(?:io)?\b|\baMW\b": " MW",
    r"(?<=[a-z])(?=[MG]Wh?(?![a-z])|[kK]W[hH]?(?![a-z]))|(?<=[a-jln-z])(?=Wh(?![a-z]))(?<![gt])": " ",
    r"(?i)(?<=[a-z])(?=[kmg]wh)|(?<=[a-z]{4})(?=[km]w$)|(?:(?<=usage)|(?<=energy))(?=wh)": " ",
    r"(?i)(?<=[kmg]wh)el?(?![a-z])|(?<=[kmg]w)el?(?![a-z])": "",
    r"(?i)(?<![a-z])([kmg])[ _]wh(?![a-z])": r"\1Wh",
    r"\bW(?= \(?(?:avg|average|mean)\b)": "(W)",
    r"GBp|\bGBX": "pence",
    r"\bc(?:EUR|USD)": "ct",
    r"(?i)\bmills? ?(?:/|per) ?kwh": "$/MWh",
}
_ENERGY = re.compile(
    r"(?P<times>万|千|(?<![\d.,])1[ ,.]?000 ?)?(?<![a-z])(?P<size>[kmgt]?)w(?P<hour>h)?(?![a-z])(?P<rate> ?/ ?h\b)?",
    re.IGNORECASE,
)
_CENTS = "|".join(LISTS["spellings"]["cents"])
_CURRENCY = "|".join(LISTS["spellings"]["currency"])
_MONEY = re.compile(rf"(?<![^\W\d_])(?:(?P<cents>{_CENTS})|{_CURRENCY})(?![^\W\d_])|[$€£¥₹₩₺₽円元원]", re.IGNORECASE)
_PER = re.compile(r"(?:/|(?<![a-z])(?:per|pro|par|por|je))[ _.]*$", re.IGNORECASE)
_WATTS = re.compile(r"(?i)(?:[(\[_]|\b(?:in|en|power|load|demand|unit[eé]?:?|einheit:?) |^)$")
_THOUSANDS = re.compile(
    rf"(?i)(?<![a-z\d])(?:k|t(?=eur|€)|tsd\.? ?|thousands? (?:of )?|1[ ,.]?000 ?)({_CURRENCY})"
    r"[ _]?(?:/|per)?[ _]?([kmg])wh"
)
_LETTER = re.compile(r"(.*[ _,/-])?[Ww]|[KMGT]W")
_COMPASS = r"(?i)(?:.*[ _,-])?(?:[NSEC]|[NS][EW]|north|south|east)"
_LABELS = r"zone|area|meter|site|class|feeder|region|channel"
_STRANGE = re.compile(
    # Units that are not converted, multiples in words and in figures, and rates.
    r"(?i:(?<![a-z\d])(?<!\d )(?:[kmgt]j|joules?|(?:mm|k)?btus?|d?therms?|[kg]cal|[km]va(?:r?h|r)?|[km]wp)(?![a-z]))"
    r"|\bmWh?\b|\b(?:da|[cdhµμu])Wh?\b|[(\[](?:J|VAh?|MU|hp|W[a-gi-z]|Wmin)[)\]]"
    r"|(?i:(?<![a-z])(?:(?:thousand|[mb]illion|hundred|tenth)s?|mio|(?-i:[Tt]sd)|tausend)(?: of)?[ ._]*"
    rf"(?:$|[)\]]|[kmg]?wh?\b|(?:{_CURRENCY}|cents?)[ _]?(?:/|per))|milli(?:watt|cent))"
    r"|(?<!\d)[(\[ '$€£]000(?!\d)|[(\[]1000s?[)\]]|(?<![A-Za-z])[x×*] ?10+\b|\b10+ ?[x×]|\b10 ?(?:\^|\*\*|[²³⁴⁶])"
    r"|\b1[eE]-?\d\b|\b0[.,]0*1 ?k?W\b"
    r"|(?i:(?:[(\[/]|\b(?:in|per) ) ?(?:0[.,]0*1|100?|10[ ,.]?000|1/10+) ?(?:[kmg]?wh\b|[mg]w\b|[$€£]|eur|ct))"
    r"|(?i:wh ?(?:/|per) ?(?:d|day|a|y|yr|year|month|min|m2|m²|10+)\b)"
)
_STRANGE_MONEY = re.compile(
    rf"(?i)(?<![a-z\d])(?:k|m|t|mn ?|bn ?|milli|centi|deci|(?:0[.,]0*1|10+) ?)(?:{_CURRENCY}|ct|cents?)"
    r"(?:[ _]?(?:/|per|[kmg]wh)|[)\]]|$)|[$€£] ?[km]\b"
)


class Unit(NamedTuple):
    name: str
    factor: float
    """What turns a number into kWh, kW, or money per kWh."""
    is_power: bool = False
    is_cents: bool = False


class _Found(NamedTuple):
    unit: Unit
    before: str


def load_unit(name: str, text: Any) -> Unit | None:
    """Reads the parameter `name` as a unit of energy or power, or as a multiple of one, such as "1000 kWh"."""
    if text is None:
        return None
    found = (
        re.fullmatch(r"(?:(\d{1,3}(?:,\d{3})+|\d{1,9}(?:\.\d{1,9})?) )?(.{1,50})", text)
        if isinstance(text, str)
        else None
    )
    times = float((found[1] or "1").replace(",", "")) if found else 0
    if not found or not times or len(units := load_units(found[2])) != 1 or strange_unit(found[2], False):
        raise InputError(
            f"'{name}' must be Wh, kWh, MWh, W, kW or MW, or a multiple such as '10 kW', not {quoted(text)}."
        )
    return (
        units[0]._replace(name=f"{found[1]} {units[0].name}", factor=times * units[0].factor) if found[1] else units[0]
    )


def money_unit(name: str, text: Any) -> Unit | None:
    """Reads the parameter `name` as money for energy."""
    if text is None:
        return None
    if not isinstance(text, str) or len(units := cost_units(text[:50])) != 1 or strange_unit(text[:50], True):
        raise InputError(f"'{name}' must be money per energy, such as EUR/MWh, $/kWh or p/kWh, not {quoted(text)}.")
    return units[0]


def load_units(text: str) -> list[Unit]:
    """Returns the units of energy or power, but not in a price's unit or after an amount, as in "6 kW"."""
    return [
        unit
        for unit, before in _energies(text)
        if not (
            _PER.search(before)
            or _money_before(before)
            or (re.search(r"(?:^|[ :(])\d[\d.,]* ?$", before[-12:]) and not _is_label(before))
        )
    ]


def heading_units(headings: Sequence[str], names: Collection[str] = ()) -> list[list[Unit]]:
    """Returns the units of each column of loads. A last "W" is watts, unless it is the west or one of these `names`."""
    letters = [_LETTER.fullmatch(text) for text in headings]
    units = [load_units(text) for text in headings]
    bare = [text for text, letter, own in zip(headings, letters, units, strict=True) if not letter and not own]
    has_compass = any(re.fullmatch(_COMPASS, text) for text in bare)
    for k, letter in enumerate(letters):
        if letter:
            stem = letter[1] or ""
            is_label = bool(re.search(rf"(?i)\b(?:{_LABELS}|type|group|tariff|building|block) $", stem))
            is_name = (
                has_compass
                or (bare and letter[0] in names)
                or any(re.fullmatch(rf"{re.escape(stem)}\w", t) for t in bare if stem)
            )
            units[k] = [] if is_name or is_label else units[k] or load_units("W")
    return units


def strange_unit(text: str, is_price: bool) -> bool:
    """True if it has what looks like a unit or a multiple of one, and is not understood."""
    text = _without_thousands(text) if is_price else text
    units = (price_heading_units if is_price else load_units)(text)
    if _STRANGE.search(text) or (
        not _energies(text) and re.search(r"(?<!\d)(?<!\d )(?:(?i:[kmg]wh)|[kMG]W(?![A-Z]))", text)
    ):
        return True
    if not is_price:
        return False
    # An unknown word for money may mean hundredths, as "bani" does.
    word = re.search(r"(?:[(\[]|(?i:price|cost)s? (?:in )?) ?([^\W\d_]+)\.? ?/", text)
    is_unknown = word and not (_MONEY.fullmatch(word[1]) or re.fullmatch("[A-Z]{3}|(?i:price|cost|money)", word[1]))
    if units:
        return bool(_STRANGE_MONEY.search(text) or (is_unknown and units[0].name.startswith("money/")))
    return bool(_STRANGE_MONEY.search(text) or any(text[own.end() :].startswith("/") for own in _MONEY.finditer(text)))


def cost_units(text: str) -> list[Unit]:
    """Returns the units of money for energy."""
    found, text = [], _without_thousands(text)
    for unit, before in _energies(text):
        money = _money_before(before)
        if money or _PER.search(before):
            money = money or _MONEY.search(re.sub(r"(?i)\b[cp]\b", "", text))
            is_cents = bool(money and money["cents"])
            name = f"{money[0] if money else 'money'}/{unit.name.removesuffix('h')}h"
            found.append(Unit(name, (0.01 if is_cents else 1) / unit.factor, is_cents=is_cents))
    return found


def price_heading_units(text: str) -> list[Unit]:
    """Returns the units of a column of prices, which may give half of one: "Price (MWh)" or "Price (pence)"."""
    if found := cost_units(text):
        return found
    if re.search(r"(?i)price|cost|preis|prix|precio", text) and (
        energies := [u for u in load_units(text) if not u.is_power]
    ):
        return cost_units(f"{text} per {energies[0].name}")[-1:]
    cents = re.search(rf"(?i)[(\[]({_CENTS})[)\]]|[ _](cents?|pence|(?-i:ct))(?![a-z])", text)
    return [Unit(f"{cents[1] or cents[2]}/kWh", 0.01, is_cents=True)] if cents else []


def has_money(text: str) -> bool:
    """True if it has a currency's sign, or its name in brackets or as the last word."""
    return bool(cost_units(text) or (_energies(text) and _STRANGE_MONEY.search(text))) or bool(
        re.search(
            rf"(?i)[$€£¥₹₩₺₽]|[(\[](?:{_CURRENCY}|pence|cents?|ct|p)[)\]/]|[ _](?:eur|usd|gbp|chf|nok|sek|dkk)$", text
        )
    )


def distinct(texts: Iterable[str], read: Callable[[str], list[Unit]]) -> list[Unit]:
    return list({(unit.factor, unit.is_power): unit for text in texts for unit in read(text)}.values())


@lru_cache(maxsize=4096)
def _energies(text: str) -> list[_Found]:
    text = narrow(text)
    if not re.search(r"(?i)w|вт|瓦", text):
        return []
    text = re.sub(r"(?<=[a-z])(?=Per[A-Z])", " ", text)
    for pattern, spelling in _SPELLINGS.items():
        text = re.sub(pattern, spelling, text)  # type: ignore[call-overload]
    units = []
    for found in _ENERGY.finditer(text):
        before, size = text[: found.start()], found["size"].upper().replace("K", "k")
        # A lone letter may be the west, or part of a name.
        if found[0].lower() == "w" and not (
            _WATTS.search(before) and re.match(r"$|[)\],;]|(?:/| per )(?:cust|ho|meter)", text[found.end() :])
        ):
            continue
        times = {"": 1, "万": 10_000}.get(found["times"] or "", 1000)
        is_power = not found["hour"] or bool(found["rate"])
        name = f"{size}W" if is_power else f"{size}Wh"
        if times > 1:
            name = f"{times:,} {name}"
        units.append(_Found(Unit(name, times * _SIZES[size], is_power), before))
    return units


def _without_thousands(text: str) -> str:
    """kEUR/MWh is EUR/kWh."""
    return _THOUSANDS.sub(lambda found: f"{found[1]}/{ {'k': '', 'm': 'k', 'g': 'M'}[found[2].lower()] }Wh", text)


def _money_before(before: str) -> re.Match[str] | None:
    """Returns the money that a unit of energy follows, with or without a "per" between them."""
    has_per = bool(_PER.search(before))
    stem = re.sub(r"(?<=[a-z])(?=[A-Z]{3})", " ", _PER.sub("", before)).rstrip(" _")
    stem = stem if stem.lower().endswith("rp.") else stem.rstrip(".")
    found = next((money for money in _MONEY.finditer(stem) if money.end() == len(stem)), None)
    return (
        found
        if found and (has_per or len(found[0]) > 2 or not found[0].isalpha() or found[0].lower() == "ct")
        else None
    )


def _is_label(before: str) -> bool:
    """True if the number before a unit is a name's or a year, as in "Zone 1 MW"."""
    return bool(re.search(rf"(?i)(?:{_LABELS}) \d+ $|\b20\d\d $", before))
