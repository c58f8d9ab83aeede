"""The multipliers in a planner's terms: the revenue that one more point (0.01) of a rule would bring."""

from collections.abc import Iterable, Mapping
from typing import Any

import pyomo.environ as pyo
from pyomo.core.expr.visitor import identify_mutable_parameters

from bilevel.toolkit import Point, Structure

from ..market import Market

_POINT = 0.01


def marginal_values(problem: Structure, point: Point, multipliers: Mapping[str, float]) -> dict[str, Any]:
    """The entries for `result.details`: each rule's multipliers times the derivatives of its rows in its parameter.

    `multipliers` has the rows that bind, by name. A rule is left out if the user has rewritten its rows.
    """
    model = problem.model
    market = getattr(model, "market", None)
    if not isinstance(market, Market):
        return {}
    weights, classes = market.group_weights(), {c.name: c for c in market.classes}
    position = {t: k for k, t in enumerate(market.periods)}

    def value(variable: Any) -> float:
        j = problem.index(variable)
        return float(pyo.value(variable) if j is None else point[j])

    def next_group_price(group: int, t: Any) -> float:
        members = weights[min(g for g in weights if g > group)]
        return sum(weight * value(model.price[i, t]) for i, weight in members.items())

    def line(i: str, t: Any) -> float:
        c = classes[i]
        mean = c.profile_shares @ [value(model.customer[i, m].consumption[t]) for m in c.profiles]
        return float(c.response_line[0][position[t]] * mean + c.response_line[1][position[t]])

    def binding(parameter: str, *names: str) -> list[tuple[Any, float]] | None:
        """The index of each binding row, with its multiplier for one point."""
        rows = [row for name in names for row in getattr(model, name, {}).values() if row.name in multipliers]
        if not all(_uses(row, model.component(parameter)) for row in rows):
            return None
        return [(row.index(), _POINT * multipliers[row.name]) for row in rows]

    found: dict[str, Any] = {}
    if (caps := binding("net_cost_allowance", "net_cost_cap")) is not None:
        by_class = dict.fromkeys(classes, 0.0) | {i: rate * market.net_cost_today(classes[i]) for i, rate in caps}
        found |= {"worth_of_net_cost_point": _total(by_class.values()), "worth_of_net_cost_point_by_class": by_class}
    if len(weights) > 1 and (rows := binding("equity_ratio", "equity")) is not None:
        found["worth_of_equity_point"] = _total(rate * next_group_price(*index) for index, rate in rows)
    if (rows := binding("price_band", "band_floor", "band_ceiling")) is not None:
        found["worth_of_band_point"] = _total(rate * line(*index) for index, rate in rows)
    if "peak_limit" in market.optional_rules and (rows := binding("peak_limit", "peak_cap")) is not None:
        found["worth_of_peak_unit"] = _total(rate / _POINT for _, rate in rows)
    return found


def _uses(row: Any, parameter: Any) -> bool:
    return any(used is parameter for used in identify_mutable_parameters(row.expr))


def _total(numbers: Iterable[float]) -> float:
    return float(sum(numbers))
