"""Numbers, names and rules as a report words them. No number has an exponent."""

import math
import re
from dataclasses import replace
from typing import Any

import numpy as np

from bilevel import numerics

from ..accounting.accounts import Accounts

_UNIT_IN_A_NAME = re.compile(r"\s*[(\[]\s*(?:in )?[kmg]?wh?(?:/h)?\s*[)\]]|[ _][kmg]wh\b", re.IGNORECASE)
_RULE_NAMES = {
    "peak_cap": "The peak limit",
    "net_cost_cap": "The net-cost allowance",
    "band_floor": "The floor of the price band",
    "band_ceiling": "The ceiling of the price band",
    "equity": "The equity ratio",
    "least_price": "The price floor",
    "greatest_price": "The price ceiling",
    "time_of_use": "The rule of one price for each block",
    "same_price": "The rule of one tariff for all classes",
    "price_grid": "The price step",
}


def amount(value: float) -> str:
    """Two decimals, or three figures of a number below 1."""
    if not math.isfinite(value):
        return "not known"
    if abs(value) >= 1 or abs(value) < numerics.NONLINEAR_TOLERANCE:
        return f"{round(value, 2) + 0.0:,.2f}"
    return np.format_float_positional(value, precision=3, fractional=False, trim="-")


def money(value: float) -> str:
    """Two decimals, and none from 100,000."""
    if not math.isfinite(value):
        return "not known"
    return f"{value:,.0f}" if abs(value) >= 1e5 else f"{round(value, 2) + 0.0:,.2f}"


def quantity(value: float) -> str:
    """A whole number from 1,000, and four figures or four decimals below that."""
    if abs(value) >= 1000:
        return f"{value:,.0f}"
    return np.format_float_positional(round(value, 4) + 0.0, precision=4, fractional=False, trim="-")


def without_units(name: str) -> str:
    """A name without the unit that came with its heading, as in "homes (kWh)"."""
    return _UNIT_IN_A_NAME.sub("", name).strip() or name


def with_plain_names(tariff: Accounts) -> Accounts:
    """The same accounts with classes and devices named without units, unless only those tell them apart."""
    market = tariff.market
    written = [c.name for c in market.classes] + [device.name for device in market.devices]
    names = {name: without_units(name) for name in written}
    if len(set(names.values())) < len(names) or all(old == new for old, new in names.items()):
        return tariff

    def renamed(text: str) -> str:
        for c in market.classes:
            text = text.replace(c.name, names[c.name])
        return text

    market = replace(
        market,
        classes=tuple(replace(c, name=names[c.name]) for c in market.classes),
        devices=tuple(replace(d, name=names[d.name], owner=names[d.owner]) for d in market.devices),
        summary=tuple((label, renamed(text)) for label, text in market.summary),
    )
    return replace(tariff, market=market)


def fall_in_use(tariff: Accounts) -> str:
    """The range, over the classes, of the fall in consumption if all prices rise by 10%."""
    falls = [c.elasticity * math.log(1.1) for c in tariff.market.classes]
    return " to ".join(dict.fromkeys(f"{fall:.1%}" for fall in (min(falls), max(falls))))


def rules(tariff: Accounts) -> list[str]:
    """The utility's rules, a sentence each."""
    policy, market, units = tariff.policy, tariff.market, tariff.market.units
    shown = {name: _exact(value) for name, value in policy.items()}
    shares = {name: f"{_exact(100 * value)}%" for name, value in policy.items()}
    sentences = {
        "net_cost_allowance": f"A class's net cost rises by at most {shares.get('net_cost_allowance')}.",
        "peak_limit": f"The total load stays within {shown.get('peak_limit')} {units.energy} in every period.",
        "peak_cost": f"The highest load costs {shown.get('peak_cost')} {units.price}, once.",
        "price_floor": f"No price is below {shown.get('price_floor')} {units.price}.",
        "price_ceiling": f"No price is above {shown.get('price_ceiling')} {units.price}.",
        "price_step": f"Every price is a multiple of {shown.get('price_step')} {units.price}.",
        "price_band": f"Each price is within {shares.get('price_band')} of a line that runs along the class's demand.",
        "equity_ratio": f"A group's mean price is at most {shown.get('equity_ratio')} times the next group's.",
        "energy_allowance": f"A customer uses at most {shares.get('energy_allowance')} more energy than today.",
    }
    if len(market.group_weights()) == 1:
        del sentences["equity_ratio"]
    found = [sentence for name, sentence in sentences.items() if name in policy]
    return [*found, "All classes pay the same prices."] if market.one_tariff else found


def broken_rules(tariff: Accounts) -> dict[str, str]:
    """A sentence for each rule that is broken and each response that is not confirmed, by its worst component."""
    if tariff.certificate is None:
        return {}
    by_component: dict[str, list[Any]] = {}
    for violation in tariff.certificate.violations:
        by_component.setdefault(violation.name.partition("[")[0], []).append(violation)
    sentences = {}
    for component, violations in by_component.items():
        worst = max(violations, key=lambda violation: violation.amount or 0.0)
        index = worst.name.partition("[")[2].removesuffix("]").replace("'", "").replace(",", ", ")
        text = f"{_RULE_NAMES.get(component, f'The constraint {component}')} is broken"
        if component == "peak_cap" and worst.amount is not None:
            text += f" by {quantity(worst.amount)} {tariff.market.units.energy} in period {index}"
        elif index:
            text += f" for {without_units(index)}"
        if len(violations) > 1:
            text += f", and in {len(violations) - 1:,} more case{'s' if len(violations) > 2 else ''}"
        sentences[worst.name] = f"{text}."
    for check in tariff.certificate.followers:
        if check.verdict != "optimal":
            sentences[check.name] = f"The response of {without_units(check.name)} is not confirmed as its best."
    return sentences


def _exact(value: float) -> str:
    whole, point, decimals = np.format_float_positional(value, precision=9, fractional=False, trim="-").partition(".")
    return f"{int(whole):,}{point}{decimals}"
