"""A tariff outside the model: on its prices alone, on other days, and with less response than was assumed."""

import re

import numpy as np
import pandas as pd
import pytest
from energy import schedules
from energy.markets import device_case

import bilevel
from bilevel.problems.energy_pricing import Tariff, commands, evaluate, read_market, sweep

LOAD = pd.DataFrame({"homes": [1.0, 2.0, 1.5, 1.2]}, pd.Index([1, 2, 3, 4], name="period"))
CARS = pd.DataFrame(
    [["homes", "car", "shiftable", 0.5, 3, 2, "2-4", 0]],
    columns=["class", "name", "kind", "share", "energy", "power", "window", "cost"],
)
BLOCKS = "peak=mon-fri 17:00-21:00,night=23:00-06:00,other=rest"
BY_BLOCK = pd.DataFrame({"block": ["peak", "night", "other"], "price": [0.14, 0.08, 0.1]})


def small(**parameters):
    given = {"load": LOAD, "customers": 100, "devices": CARS, "supply_cost": [0.03, 0.07, 0.05, 0.02]}
    return bilevel.load("energy-pricing", **given | parameters)


def by_period(*prices):
    return pd.DataFrame({"period": range(1, len(prices) + 1), "price": prices})


def hours(first, days, freq="h"):
    times = pd.date_range(first, pd.Timestamp(first) + pd.Timedelta(days=days), freq=freq, inclusive="left")
    return pd.DataFrame({"homes (kWh)": 0.5 + np.exp(-(((times.hour.to_numpy() - 18) / 3) ** 2))}, times)


def price_by_block(times):
    is_peak = (times.day_of_week < 5) & (times.hour >= 17) & (times.hour < 21)
    return np.where(is_peak, 0.14, np.where((times.hour >= 23) | (times.hour < 6), 0.08, 0.1))


@pytest.mark.parametrize("rule", [{}, {"peak_limit": 230}, {"peak_limit": 260}, {"peak_cost": 1.0}])
def test_the_load_does_not_depend_on_the_rules(rule):
    tariff = evaluate(small(**rule), 0.1)
    assert list(tariff.total_load) == pytest.approx([100, 300, 200, 120])
    assert bool(tariff.certificate) == ("peak_limit" not in rule)


@pytest.mark.parametrize("seed", [10, 17, 21])
def test_a_default_response_is_a_best_one_and_is_todays_at_todays_tariff(seed):
    case = device_case(seed)
    prices = np.random.default_rng(seed).choice([0.07, 0.1, 0.13], len(case.market.periods))
    tariff = evaluate(case.model(), by_period(*prices))
    for device, load, net_cost in zip(case.market.devices, tariff.device_use, tariff.device_net_costs, strict=True):
        assert net_cost == pytest.approx(schedules.least_cost(device, prices), abs=1e-9)
        assert load == pytest.approx(device.schedule(prices).load, abs=1e-9)


def test_a_design_leads_with_what_its_prices_achieve_alone():
    model = small(peak_limit=230, blocks="2-4")
    tariff = Tariff.of(model, bilevel.solve(model, "tariff-decomposition"))
    alone, given = tariff.on_prices_alone, evaluate(model, tariff.prices)
    assert tariff.peak_load <= 230.001 < 280 < alone.peak_load
    assert (alone.revenue, alone.peak_load) == pytest.approx((given.revenue, given.peak_load))
    assert tariff.counts_on_goodwill
    assert f"peak load   {alone.peak_load:,.2f}" in str(tariff)
    assert "peak_cap[2]" in str(tariff)


def test_without_a_strict_tariff_the_period_and_the_block_are_named():
    model = small(peak_limit=230, blocks="evening=2-4")
    result = bilevel.solve(model, "tariff-decomposition", pessimistic=True, max_rounds=2)
    assert result.objective is None
    assert re.search(r"period [234], in block 'evening'.*'car'", result.details["obstacle"])


@pytest.mark.slow
def test_the_peak_limit_that_design_advises_can_be_kept(run_main, tmp_path):
    LOAD.to_csv(tmp_path / "load.csv")
    CARS.to_csv(tmp_path / "cars.csv", index=False)
    (tmp_path / "market.txt").write_text("load=load.csv\ndevices=cars.csv\ncustomers=100\nblocks=evening=2-4")

    def design(limit):
        words = "design", "--settings", tmp_path / "market.txt", "--set", f"peak_limit={limit}", "--gap", 0.01
        code, said, _ = run_main(commands.main, "bilevel-energy", *words)
        return code, " ".join(said.split())

    code, said = design(230)
    assert code == 1 and "in period 2, in block 'evening'" in said and "Devices draw 100 kWh" in said
    assert not design(re.search(r"peak_limit=(\d+)", said)[1])[0]


def test_block_prices_carry_to_other_days_with_or_without_the_blocks():
    load = hours("2025-03-07", 3, "30min")
    expected = price_by_block(load.index)
    assert evaluate(bilevel.load("energy-pricing", load=load, blocks=BLOCKS), BY_BLOCK).price[0] == pytest.approx(
        expected
    )
    model = bilevel.load("energy-pricing", load=load)
    with pytest.raises(bilevel.InputError, match="column 'when'"):
        evaluate(model, BY_BLOCK)
    with_times = BY_BLOCK.assign(when=["mon-fri 17:00-21:00", "23:00-06:00", "rest"])
    assert evaluate(model, with_times).price[0] == pytest.approx(expected)
    with pytest.raises(bilevel.InputError, match="no block has period"):
        evaluate(model, with_times[:2])


def test_a_block_that_the_design_days_lacked_gets_no_other_blocks_price(tmp_path):
    (tmp_path / "block_prices.csv").write_text("block,price\nnight,0.08\nother,0.1\n")
    (tmp_path / "blocks.csv").write_text("block,when\npeak,mon-fri 17:00-21:00\nnight,23:00-06:00\nother,rest\n")
    weekend, friday = (bilevel.load("energy-pricing", load=hours(day, 1)) for day in ("2025-03-08", "2025-03-07"))
    assert set(evaluate(weekend, tmp_path / "block_prices.csv").price[0]) == {0.08, 0.1}
    with pytest.raises(bilevel.InputError, match="no price for the block 'peak'"):
        evaluate(friday, tmp_path / "block_prices.csv")


@pytest.mark.parametrize("labels", [range(24), range(1, 25), [f"{hour:02}:00" for hour in range(24)]])
def test_one_days_hours_carry_to_any_load(labels):
    day, load = 0.09 + 0.001 * np.arange(24), hours("2025-03-07", 2, "30min")
    table = pd.DataFrame({"hour": labels, "price": day})
    assert read_market(load=load, current_price=table).classes[0].prices_today == pytest.approx(day[load.index.hour])


def test_prices_finer_than_the_load_are_not_averaged():
    table = pd.DataFrame({"time": [f"{k // 2:02}:{30 * (k % 2):02}" for k in range(48)], "price": 0.1})
    with pytest.raises(bilevel.InputError, match="shorter than the load's"):
        read_market(load=hours("2025-03-07", 2), current_price=table)


def test_todays_tariff_as_a_table_gives_todays_load():
    table = by_period(0.08, 0.15, 0.11, 0.07)
    battery = pd.DataFrame([{"class": "homes", "kind": "battery", "share": 0.1, "energy": 1, "power": 1}])
    model = small(
        current_price=table, devices=pd.concat([CARS.assign(kind="shiftable"), battery]).fillna({"name": "b"})
    )
    tariff = evaluate(model, table)
    assert tariff.certificate
    assert tariff.mean_use[0] == pytest.approx(LOAD.homes.to_numpy())
    assert list(tariff.today.device_load.car) == [0, 0, 1, 2]
    assert list(tariff.today.device_load.b) == pytest.approx([0, -1, 0, 1])
    assert (tariff.revenue, *tariff.net_costs) == pytest.approx((tariff.today.revenue, *tariff.today.net_costs))
    assert bilevel.solve(model, "tariff-decomposition", gap=0.01).objective > tariff.revenue


@pytest.mark.parametrize("elasticity", [0, 0.004, 0.01, 0.3])
def test_the_elasticity_is_the_slope_of_demand(elasticity):
    use = evaluate(small(devices=None, elasticity=elasticity), 0.1 * np.exp(0.01)).mean_use.sum()
    assert 1 - use / LOAD.homes.sum() == pytest.approx(0.01 * elasticity, rel=1e-4, abs=1e-12)


def test_without_elasticity_the_best_tariff_takes_the_whole_allowance_from_the_bill():
    model = small(devices=None, elasticity=0)
    result = bilevel.solve(model, workers=1)
    assert result.status == "optimal"
    assert result.objective == pytest.approx(100 * (1.05 * 0.1 * 5.7 - LOAD.homes @ [0.03, 0.07, 0.05, 0.02]), rel=1e-4)


def test_devices_that_ignore_prices_run_as_early_as_they_can():
    prices = by_period(0.1, 0.12, 0.1, 0.08)
    table = sweep(
        "responsive_devices", [1, 0.5, 0], prices=prices, load=LOAD, customers=100, devices=CARS, elasticity=0
    )
    assert list(table.peak_load) == pytest.approx([220, 250, 300])
    assert list(table.revenue) == pytest.approx([58.6 + 50 * cost for cost in (0.26, 0.3, 0.34)])


def test_the_stress_table_is_what_the_settings_give():
    prices = by_period(0.1, 0.13, 0.1, 0.08)
    stress = evaluate(small(), prices).stress
    for case, settings in (
        ("Customers respond half as much", {"responsive_customers": 0.5}),
        ("Half as many devices heed prices", {"responsive_devices": 0.5}),
        ("Nobody responds", {"elasticity": 0, "responsive_devices": 0}),
    ):
        tariff = evaluate(small(**settings), prices)
        assert tariff.revenue == pytest.approx(tariff.standard_revenue)
        assert (stress.revenue[case], stress.peak_load[case]) == pytest.approx((tariff.revenue, tariff.peak_load))
    assert stress.largest_bill_rise["Nobody responds"] == pytest.approx((0.606 + 0.36) / (0.57 + 0.3) - 1)


def test_a_design_for_less_response_keeps_the_allowance():
    model = small(responsive_devices=0.5, responsive_customers=0.4, peak_limit=270)
    result = bilevel.solve(model, "tariff-decomposition", gap=1e-3)
    tariff = Tariff.of(model, result)
    assert tariff.standard_revenue == pytest.approx(result.objective)
    assert tariff.net_costs[0] == pytest.approx(1.05 * tariff.today.net_costs[0])
    assert tariff.peak_load <= 270.001


def test_class_totals_are_the_markets_load():
    totals = pd.DataFrame({"hour": [1, 2], "homes": [90_000.0, 150_000.0], "shops": [30_000.0, 20_000.0]})
    classes = pd.DataFrame({"class": ["homes", "shops"], "customers": [200_000, 5_000]})
    profiles = pd.DataFrame({"class": "homes", "profile": ["a", "b"], "share": [0.5, 0.5], "scale": [1, 2]})
    given = {"load": totals, "classes": classes, "profiles": profiles}
    market = bilevel.load("energy-pricing", **given, class_totals=True).market
    assert list(market.load_today) == pytest.approx([120_000, 170_000])
    with pytest.warns(bilevel.BilevelWarning, match="200,000 customers of 'homes'.*class_totals=true"):
        bilevel.load("energy-pricing", **given)
    assert bilevel.load("energy-pricing", **given, class_totals=False).market.load_today[0] > 1e10


@pytest.mark.parametrize(
    "setting",
    [{"elasticity": 1}, {"responsive_devices": 50}, {"responsive_customers": -1}, {"currency": ""}, {"one_tariff": 2}],
)
def test_a_bad_setting_is_named(setting):
    with pytest.raises(bilevel.InputError, match=next(iter(setting))):
        read_market(**setting)


@pytest.mark.slow
def test_the_whole_job_by_commands(run_main, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    hours("2025-03-03", 8).to_csv("load.csv", index_label="time")
    CARS.assign(window="17:00-07:00", cost=0.0005).to_csv("cars.csv", index=False)
    lines = [
        "# Four days",
        "load=load.csv",
        "devices=cars.csv",
        "supply_cost=0.05",
        "currency=DKK",
        "days=2025-03-03..2025-03-06",
    ]
    (tmp_path / "market.txt").write_text("\n".join(lines))

    def run(*words):
        return run_main(commands.main, "bilevel-energy", *words, "--settings", "market.txt")

    assert not run("design", "--set", f"blocks={BLOCKS}", "--set", "price_step=0.001", "--out", "design")[0]
    designed = pd.read_csv("design/block_prices.csv", index_col=0).iloc[:, 0]
    assert list(designed) == list(designed.round(3))
    run("evaluate", "design/block_prices.csv", "--set", "days=2025-03-07..2025-03-10", "--out", "test")
    tested = pd.read_csv("test/prices.csv", index_col=0, parse_dates=True).iloc[:, 0]
    block_of = dict(zip(BY_BLOCK.price, BY_BLOCK.block, strict=True))
    assert list(tested) == [designed[block_of[price]] for price in price_by_block(tested.index)]

    text = re.sub(r"<img[^>]*>|<style>.*</style>", "", (tmp_path / "test/report.html").read_text("utf-8"), flags=re.S)
    headings = ["Outcome", "The tariff", "Who gains and who pays", "Assumptions, and what if they fail"]
    assert re.findall("<h2>(.*?)</h2>", text) == [*headings, "How the files were read"]
    assert "DKK/kWh" in text and "caps a class's net cost, not a bill" in text
    assert not re.search(r"\de[-+]\d|\(kWh\)", text)


def test_a_faulty_file_of_settings_is_refused_by_its_line(run_main, tmp_path):
    (tmp_path / "market.txt").write_text("periods=2\n\nprice_step 0.01\n")
    code, _, said = run_main(commands.main, "bilevel-energy", "evaluate", 0.1, "--settings", tmp_path / "market.txt")
    assert code == 2 and "market.txt, line 3" in said
