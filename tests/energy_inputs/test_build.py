import inspect
import math
import subprocess
import sys

import numpy as np
import pandas as pd
import pytest

import bilevel
from bilevel.problems.energy_pricing import Tariff, build, evaluate, write_templates
from bilevel.problems.energy_pricing.inputs.terms.parameters import Parameters

LOAD = "time,homes,=works,shops\n00:00,0.8,18,0\n06:00,1.25,20,4\n12:00,0.75,35,6\n18:00,1.5,9,2\n"


def flat_revenue(market):
    return market.customers * sum(
        c.share * c.current_price * (c.profile_shares @ c.baseline).sum() for c in market.classes
    )


@pytest.mark.parametrize(("scenario", "revenue"), [(1, 72_132.66), (2, 71_000.15)])
def test_the_bundled_market(scenario, revenue):
    assert flat_revenue(build(scenario=scenario).market) == pytest.approx(revenue, abs=0.005)
    merged = build(scenario=np.int64(scenario), periods=4).market
    assert (merged.periods, flat_revenue(merged)) == ((1, 2, 3, 4), pytest.approx(revenue, abs=0.005))


def test_reading_has_the_defaults_of_building():
    assert vars(Parameters()) == {name: own.default for name, own in inspect.signature(build).parameters.items()}


def test_the_bundled_market_needs_no_table_library():
    code = "import sys, bilevel; bilevel.load('energy-pricing'); print({'pandas', 'openpyxl'} & set(sys.modules))"
    assert subprocess.run([sys.executable, "-c", code], capture_output=True, text=True).stdout == "set()\n"


def test_the_templates_give_scenario_2(tmp_path):
    files = {path.stem: path for path in write_templates(tmp_path / "new")}
    assert list(files) == ["load", "classes", "profiles", "supply_cost", "price_line"]
    assert bilevel.solve(bilevel.load("energy-pricing", **files)).objective == pytest.approx(74_744.30, rel=1e-4)
    frames = {name: pd.read_csv(path) for name, path in files.items()}
    assert flat_revenue(build(**frames).market) == pytest.approx(71_000.15, abs=0.005)
    files["load"].write_text("edited")
    with pytest.raises(bilevel.InputError, match="exists"):
        write_templates(tmp_path / "new")
    assert files["load"].read_text() == "edited"


def test_a_load_of_the_papers_classes_keeps_their_tables(tmp_path):
    load = pd.read_csv(write_templates(tmp_path)[0]).rename(columns=str.upper)
    assert flat_revenue(build(load=load, scenario=2).market) == pytest.approx(71_000.15, abs=0.005)
    with pytest.warns(bilevel.BilevelWarning, match="only some of its classes"):
        assert [c.share for c in build(load=load.iloc[:, :3]).market.classes] == [0.5, 0.5]


def test_every_rule_reaches_the_model():
    rules = {
        "equity_ratio": 1.1,
        "energy_allowance": 0.2,
        "price_band": 0.25,
        "profile_tolerance": 0.03,
        "net_cost_allowance": 0.04,
        "price_floor": 0.05,
        "price_ceiling": 0.6,
    }
    model = bilevel.load("energy-pricing", periods=2, customers=50, current_price=0.11, supply_cost=0.02, **rules)
    assert {name: model.component(name).value for name in rules} == rules
    market = model.market
    assert (market.customers, market.classes[0].current_price) == (50, 0.11)
    assert market.supply_cost == pytest.approx([0.02] * 2)


def test_own_data_give_a_tariff_that_keeps_the_rules_and_reads_back(saved, tmp_path):
    model = bilevel.load(
        "energy-pricing",
        load=saved("load.csv", LOAD),
        classes=saved("classes.csv", "class,group\nhomes,1\n=works,2\nshops,3\n"),
        supply_cost=[0.0, 0.0, 0.06, 0.06],
        equity_ratio=1.0,
        blocks="18:00-06:00",
        price_floor=0.095,
        price_ceiling=0.13,
    )
    result = bilevel.solve(model)
    assert result.status == "optimal"
    tariff = Tariff.of(model, result)
    assert tariff.price[:, 0] == pytest.approx(tariff.price[:, 3])
    assert 0.095 - 1e-7 <= tariff.price.min() < tariff.price.max() <= 0.13 + 1e-7
    assert (np.diff(tariff.price, axis=0) >= -1e-7).all()
    assert tariff.mean_use[2, 0] == 0
    tariff.write(tmp_path)
    for prices in (tmp_path / "prices.csv", tariff.prices):
        assert evaluate(model, prices).price.tolist() == tariff.price.tolist()


def test_rounding_noise_in_a_load_counts_as_zero():
    assert build(load=pd.DataFrame({"homes": [1e-17, 2.0]})).market.classes[0].load.tolist() == [0, 2]


def test_a_study_notices_a_changed_file(saved, tmp_path):
    path = saved("load.csv", LOAD)

    def study():
        parameters = {"load": str(path)}
        found = bilevel.compare("energy-pricing", "tariff-decomposition", parameters=parameters, out=tmp_path / "study")
        return found.objective[0]

    before = study()
    path.write_text(LOAD.replace("35", "70"))
    after = study()
    assert after == pytest.approx(bilevel.solve(build(load=path)).objective)
    assert after > 1.2 * before


@pytest.mark.parametrize(
    ("parameters", "message"),
    [
        ({"scenario": 3}, "'scenario' must be 1 or 2"),
        ({"scenario": True}, "'scenario' must be a whole number"),
        ({"scenario": 2, "load": pd.DataFrame({"homes": [1.0]})}, "give profiles="),
        ({"customers": 0}, "'customers' must be positive"),
        ({"customers": (16, 0)}, "'customers' must be a number"),
        ({"current_price": -0.1}, "'current_price' must be positive"),
        ({"current_price": 5}, "too peaked .* current price of 5. In a table for classes="),
        ({"equity_ratio": 0}, "'equity_ratio' must be positive"),
        ({"price_band": "30%"}, "0.05 for 5%"),
        ({"price_band": math.nan}, "'price_band' must be from 0"),
        ({"energy_allowance": math.inf}, "'energy_allowance' must be from 0"),
        ({"net_cost_allowance": -0.01}, "'net_cost_allowance' must be from 0"),
        ({"profile_tolerance": None}, "'profile_tolerance' must be a number"),
        ({"price_floor": 0.2, "price_ceiling": 0.1}, "is above price_ceiling"),
        ({"supply_cost": math.nan}, "'supply_cost' must be from"),
        ({"periods": 5}, "must divide the 24"),
        ({"periods": 0}, "must divide the 24"),
        ({"periods": 2.5}, "'periods' must be a whole number"),
        ({"periods": 4, "blocks": "1-6"}, "no period or range"),
        ({"decimal": ";"}, "'decimal' must be"),
        ({"encoding": "klingon"}, "Unknown encoding"),
        ({"encoding": 1252}, "Unknown encoding"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_a_bad_parameter_is_named(parameters, message):
    with pytest.raises(bilevel.InputError, match=message):
        bilevel.load("energy-pricing", **parameters)
