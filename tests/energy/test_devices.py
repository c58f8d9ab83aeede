"""Devices and the peak: the reference figures, bounds against other methods, and what must always hold."""

from dataclasses import replace
from itertools import product

import numpy as np
import pandas as pd
import pytest
from energy import schedules
from energy.markets import Case, device_case, device_cases, examples, seeds
from hypothesis import given

import bilevel
from bilevel.problems.energy_pricing import Tariff, evaluate

COLUMNS = ["class", "kind", "share", "energy", "power", "window", "cost", "efficiency"]
DEVICES = pd.DataFrame(
    [
        ["large_residential", "shiftable", 0.3, 10, 3.5, "18-7", 0.001, None],
        ["shift_industrial", "shiftable", 0.5, 1200, 200, "7-22", 0.002, None],
        ["large_residential", "battery", 0.1, 10, 3, None, 0.01, 0.95],
        ["office_commercial", "battery", 0.5, 2000, 500, None, 0.01, 0.95],
    ],
    columns=COLUMNS,
)
WHOLESALE = [40, 36, 34, 33, 35, 42, 55, 68, 70, 62, 52, 44, 38, 36, 40, 50, 66, 85, 95, 88, 72, 58, 50, 44]
GAP = 2e-3


def papers(rows, **parameters):
    costs = [cost / 1000 for cost in WHOLESALE]
    return bilevel.load("energy-pricing", supply_cost=costs, devices=DEVICES[:rows], **parameters)


def solved(case, **settings):
    """The result, and its tariff if it has one."""
    model = case.model()
    result = bilevel.solve(model, "tariff-decomposition", **{"gap": GAP} | settings)
    return result, None if result.objective is None else Tariff.of(model, result)


@pytest.mark.parametrize(
    ("rows", "rules", "best"), [(2, {}, 38_716.8), (2, {"peak_limit": 46_000}, 38_668.2), (4, {}, 39_404.4)]
)
def test_the_reference_figures(rows, rules, best):
    model = papers(rows, **rules)
    result = bilevel.solve(model, workers=1, gap=5e-4)
    assert result.status == "optimal"
    assert result.objective == pytest.approx(best, rel=2e-4)
    assert result.bound >= best * (1 - 1e-5)
    tariff = Tariff.of(model, result)
    assert tariff.today.revenue == pytest.approx(32_858.67, abs=0.005)
    assert tariff.peak_load <= rules.get("peak_limit", np.inf) * (1 + 1e-6)
    if (rows, rules) == (2, {}):
        assert tariff.worst_case.revenue == pytest.approx(38_154, abs=1)


def test_strict_incentives_cost_little_and_survive_rounding():
    model = papers(2)
    result = bilevel.solve(model, workers=1, pessimistic=True)
    assert result.status == "optimal"
    assert 38_716.8 * (1 - 1e-3) < result.objective < 38_716.85
    rounded = evaluate(model, Tariff.of(model, result).prices.round(6))
    assert rounded.worst_case.revenue == pytest.approx(result.objective, rel=1e-5)


@pytest.mark.parametrize("pessimistic", [False, True])
@examples(2)
@given(case=device_cases.filter(lambda case: all(d.kind == "shiftable" for d in case.market.devices)))
def test_no_listed_schedule_passes_the_bound(case, pessimistic):
    result, _ = solved(case, pessimistic=pessimistic)
    best = schedules.enumerated(case, margin=2e-3 * pessimistic)
    if result.status == "infeasible":
        assert best == -np.inf
    else:
        assert best <= result.bound + 1e-6 * abs(result.bound)


def test_a_battery_agrees_with_enumeration_and_with_kkt():
    case = device_case(10)
    assert "battery" in {device.kind for device in case.market.devices}
    result, _ = solved(case)
    assert result.status == "optimal"
    assert result.objective * (1 - GAP) <= schedules.enumerated(case) <= result.bound
    general = bilevel.solve(case.model(), "kkt", gap=0.05, workers=1)
    assert general.objective <= result.bound
    assert result.objective <= general.bound * (1 + 1e-6)


@pytest.mark.parametrize(("seed", "pessimistic"), [(17, False), (21, True)])
def test_the_gap_closes_though_an_energy_limit_could_bind_or_a_battery_rests(seed, pessimistic):
    case = device_case(seed)
    result, _ = solved(case, gap=1e-4, pessimistic=pessimistic)
    assert result.status == "optimal"
    assert result.objective * (1 - 1e-4) <= schedules.enumerated(case, margin=1e-4 * pessimistic) <= result.bound


@examples(4)
@given(device_cases)
def test_energy_is_conserved_and_no_device_can_do_better(case):
    _, tariff = solved(case, max_rounds=1)
    tariff = tariff or evaluate(case.model(), 0.1)
    prices, market = tariff.prices, case.market
    for device in market.devices:
        load, own = tariff.device_load[device.name].to_numpy(), prices[device.owner].to_numpy()
        if device.kind == "shiftable":
            assert [load[list(w)].sum() for w in device.windows] == pytest.approx([device.energy] * len(device.windows))
            assert load.sum() == pytest.approx(device.energy * len(device.windows))
        else:
            stored = np.where(load > 0, load * device.efficiency, load / device.efficiency)
            assert stored.sum() == pytest.approx(0, abs=1e-6 * device.energy)
            assert np.ptp(stored.cumsum()) <= device.energy * (1 + 1e-6)
        assert np.abs(load).max() <= device.power * (1 + 1e-6)
        paid = tariff.device_bills.net_cost_after[device.name]
        assert paid == pytest.approx(schedules.least_cost(device, own), abs=1e-7 * device.energy)
    parts = tariff.consumption @ tariff.bills.customers + tariff.device_load @ tariff.device_bills.owners
    assert tariff.total_load == pytest.approx(parts.to_numpy())


@pytest.mark.parametrize("pessimistic", [False, True])
@examples(3)
@given(case=device_cases)
def test_the_worst_case_is_that_of_the_worst_listed_answers(case, pessimistic):
    result, tariff = solved(case, max_rounds=1, pessimistic=pessimistic)
    tariff = tariff or evaluate(case.model(), 0.1)
    choices = product(*schedules.best_answers(case, tariff.price))
    sales, loads, slacks = map(np.array, zip(*(schedules.outcome(case, tariff.price, c) for c in choices), strict=True))
    least = min(sales - case.rules.get("peak_cost", 0) * loads.max(axis=1))
    assert (tariff.worst_case.revenue, tariff.worst_case.peak_load) == pytest.approx((least, loads.max()), rel=1e-5)
    if pessimistic and result.objective is not None:
        # A peak that is paid for must cover every answer, and not only the one that sells least.
        paid = case.rules.get("peak_cost", 0) * loads.max()
        assert result.objective == pytest.approx(sales.min() - paid, rel=1e-5)
        assert slacks.min() >= -1e-5


@examples(2)
@given(seeds)
def test_a_tighter_peak_limit_never_earns_more(seed):
    case = device_case(seed, peak=False)
    result, tariff = solved(case, max_rounds=1)
    for share in (0.99, 0.96):
        limit = share * tariff.peak_load
        tighter, capped = solved(replace(case, rules=case.rules | {"peak_limit": limit}), max_rounds=1)
        if capped is not None:
            assert result.status != "infeasible"
            assert tighter.objective <= result.bound
            assert capped.peak_load <= limit * (1 + 1e-6)
        result = tighter


@examples(3)
@given(device_cases)
def test_a_device_with_no_share_changes_nothing(case):
    idle = tuple(replace(device, share=0.0) for device in case.market.devices)
    one, other = (solved(replace(case, market=replace(case.market, devices=own)))[0] for own in (idle, ()))
    assert (one.status, one.objective) == (other.status, pytest.approx(other.objective, rel=1e-6))


def in_currency(case, rate):
    market = case.market
    classes = (
        replace(c, current_price=c.current_price * rate, utility_weight=c.utility_weight * rate) for c in market.classes
    )
    devices = (replace(device, cost=device.cost * rate) for device in market.devices)
    market = replace(market, classes=tuple(classes), devices=tuple(devices), supply_cost=market.supply_cost * rate)
    return Case(market, {key: x * rate if key == "peak_cost" else x for key, x in case.rules.items()}, case.blocks)


@examples(3)
@given(device_cases)
def test_the_currency_does_not_matter(case):
    plain, _ = solved(case, max_rounds=1)
    for rate in (1e4, 1e-3):
        other, _ = solved(in_currency(case, rate), max_rounds=1)
        assert other.status == plain.status
        if plain.objective is not None:
            assert (other.objective / rate, other.bound / rate) == pytest.approx(
                (plain.objective, plain.bound), rel=GAP
            )


@pytest.mark.parametrize("strategy", ["kkt", "iterative-cuts"])
def test_general_strategies_take_devices(strategy):
    case = device_case(4, peak=False)
    model = case.model()
    result = bilevel.solve(model, strategy, gap=0.9, workers=1)
    assert (
        Tariff.of(model, result).today.revenue * (1 - 1e-6) <= result.objective <= solved(case, max_rounds=1)[0].bound
    )


def test_a_peak_limit_that_no_tariff_keeps_is_named():
    result = bilevel.solve(papers(2, peak_limit=30_000), workers=1)
    assert result.status == "infeasible"
    assert "peak_cap" in result.stop_reason


@pytest.mark.parametrize(
    ("cell", "message"),
    [
        ({"window": "7-9"}, "too short"),
        ({"window": "7-25"}, "25"),
        ({"class": "farms"}, "farms"),
        ({"kind": "heat pump"}, "shiftable or battery"),
        ({"kind": "battery"}, "no window"),
        ({"share": 1.5}, "more than the whole class"),
        ({"power": -1}, "power"),
        ({"efficiency": 0.9}, "no efficiency"),
    ],
)
def test_a_bad_device_is_refused_by_its_line(tmp_path, cell, message):
    path = tmp_path / "devices.csv"
    pd.DataFrame([dict(DEVICES.iloc[0]), dict(DEVICES.iloc[1]) | cell]).to_csv(path, index=False)
    with pytest.raises(bilevel.InputError, match=rf"line 3.*{message}"):
        bilevel.load("energy-pricing", devices=path)
