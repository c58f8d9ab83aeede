"""What an analyst is handed: for devices, for long calendars, and for a model that was changed."""

from itertools import combinations

import numpy as np
import pandas as pd
import pyomo.environ as pyo
import pytest
from energy import oracle
from energy.markets import Case, device_case

import bilevel
from bilevel.problems.energy_pricing import Tariff, commands, evaluate
from bilevel.problems.energy_pricing.outputs import figures, loads
from bilevel.problems.energy_pricing.outputs.sections import tariff_table
from bilevel.problems.energy_pricing.tariff import POLICY

BLOCKS = {"winter peak": "nov-feb mon-fri 16:00-19:00", "night": "23:00-07:00", "other": "rest"}


@pytest.fixture(scope="module")
def weeks():
    """Three weeks around the end of February, which is enough for the one-pass solver and for drawing by days."""
    times = pd.date_range("2025-02-17", periods=21 * 24, freq="h")
    evening = np.exp(-(((times.hour.to_numpy() - 18) / 3) ** 2))
    load = pd.DataFrame({"homes": 0.5 + evening, "shops": 4 - 2 * evening}, times)
    model = bilevel.load("energy-pricing", load=load, supply_cost=list(0.03 + 0.06 * evening), blocks=BLOCKS)
    return model, Tariff.of(model, bilevel.solve(model, workers=1))


def test_a_calendar_is_proven_and_agrees_with_a_random_search(weeks):
    model, tariff = weeks
    assert (tariff.result.status, tariff.result.details["rounds"]) == ("optimal", 1)
    case = Case(model.market, {name: model.component(name).value for name in POLICY[:5]})
    block = np.zeros(len(model.periods), dtype=int)
    for number, positions in enumerate(model.market.block_positions.values()):
        block[positions] = number
    steps = np.random.default_rng(0).lognormal(0, 0.01, (200, 2, 3))
    revenue, breach = oracle.outcome(case, (tariff.block_prices.to_numpy().T * steps)[..., block])
    assert tariff.revenue * 0.998 < revenue[breach <= 0].max() <= tariff.result.bound


def test_the_table_of_blocks_says_when_each_applies(weeks):
    table = {name: cells for name, *cells in zip(*tariff_table(weeks[1]), strict=True)}
    assert table["Block"] == list(BLOCKS)
    assert table["When"] == ["Feb Mon–Fri 16:00–19:00", "23:00–07:00", "all other periods"]
    assert table["Periods"] == ["30", "168", "306"]


def test_many_days_are_drawn_by_day_and_hour_in_panels_that_do_not_overlap(weeks):
    tariff = weeks[1]
    image = figures.price_calendars(tariff).axes[0].images[0].get_array()
    assert np.array_equal(image, tariff.price[0].reshape(21, 24).T)
    figure = loads.load(tariff)
    figure.draw_without_rendering()
    assert not any(a.get_tightbbox().overlaps(b.get_tightbbox()) for a, b in combinations(figure.axes, 2))


def test_the_files_add_up_with_devices(tmp_path):
    model = device_case(10).model()
    result = bilevel.solve(model, "tariff-decomposition", gap=0.01)
    tariff = Tariff.of(model, result)
    tariff.write(tmp_path)
    load, bills, totals = (
        pd.read_csv(tmp_path / f"{name}.csv", index_col=0) for name in ("device_load", "device_bills", "totals")
    )
    assert list(load @ bills.owners) == pytest.approx(list(totals.device_load_after))
    charge = model.peak_cost.value * totals.load_after.max()
    assert totals.revenue_after.sum() - charge == pytest.approx(result.objective)
    page = (tmp_path / "report.html").read_text(encoding="utf-8")
    assert "If indifferent devices choose against the utility" in page
    assert f"{tariff.worst_case.revenue:,.2f}" in page


def test_a_sweep_of_the_peak_prices_each_step(run_main, tmp_path):
    words = "sweep", "peak_limit", 315_000, 310_000, 305_000, 1000, "--set", "periods=3", "--out", tmp_path
    assert not run_main(commands.main, "bilevel-energy", *words)[0]
    table = pd.read_csv(tmp_path / "sweep.csv")
    assert list(table.status) == ["optimal"] * 3 + ["infeasible"]
    assert list(table.cost_of_step[1:3]) == pytest.approx(list(-table.revenue.diff()[1:3]))
    assert list(table.cost_per_unit_of_peak[1:3]) == pytest.approx(list(table.cost_of_step[1:3] / 5000), rel=1e-4)
    assert 0 < table.cost_of_step[1] < table.cost_of_step[2]


def test_a_changed_objective_is_reported_as_changed(tmp_path):
    model = bilevel.load("energy-pricing", periods=2)
    before = evaluate(model, 0.1)
    model.revenue.expr = model.revenue.expr - 500 * model.mean_consumption["small_residential", 2]
    result = bilevel.solve(model, workers=1)
    tariff = Tariff.of(model, result)
    assert tariff.revenue == pytest.approx(result.objective)
    assert tariff.today.revenue == pytest.approx(before.revenue - 500 * before.consumption.small_residential[2])
    assert "as changed in the model" in str(tariff)
    assert f"{result.objective:,.2f}" in tariff.write(tmp_path)[-1].read_text(encoding="utf-8")


def test_an_added_decision_counts_in_the_revenue():
    model = bilevel.load("energy-pricing", periods=2)
    model.fee = pyo.Var(bounds=(0, 100))
    model.revenue.deactivate()
    model.profit = pyo.Objective(expr=model.revenue.expr + model.fee, sense=pyo.maximize)
    tariff = Tariff.of(model, bilevel.solve(model, workers=1))
    assert tariff.revenue == pytest.approx(tariff.revenue_by_period.sum() + 100)
    assert tariff.additions == ("fee",)
    assert np.isnan(tariff.today.revenue)


@pytest.mark.parametrize("periods", [1, 4, 12])
def test_merging_periods_keeps_todays_cost_of_supply(periods):
    costs = list(np.linspace(0.02, 0.09, 24))
    whole, merged = (bilevel.load("energy-pricing", supply_cost=costs, periods=n).market for n in (None, periods))
    assert merged.supply_cost @ merged.load_today == pytest.approx(whole.supply_cost @ whole.load_today, rel=1e-12)
