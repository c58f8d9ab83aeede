import csv
import hashlib
import json
import subprocess
import sys
import threading

import pytest
from builders import level, model_of
from study.actors import MARKET, Fixed, market, revenue

import bilevel
import bilevel.study
from bilevel.cli.main import main

pytestmark = pytest.mark.usefixtures("warm")


def test_every_combination_is_one_row_with_its_closed_form():
    table = bilevel.compare(market, [(Fixed, {"price": [1, 3]}), "kkt"], parameters={"worth": [6, 9]}, seeds=2)
    assert len(table) == len(table.groupby(["problem", "strategy", "seed"])) == 12
    assert set(table.problem) == {"market (worth=6)", "market (worth=9)"}
    for row in table.itertuples():
        best = row.parameter_worth**2 / 8
        expected = best if row.strategy == "kkt" else revenue(row.option_price + row.seed, row.parameter_worth)
        assert row.status == ("optimal" if row.strategy == "kkt" else "feasible")
        assert (row.objective, row.best_known) == pytest.approx((expected, best), rel=1e-4)
        assert row.gap_to_best == pytest.approx(1 - expected / best, abs=1e-4)
        assert row.result.certificate.certified and row.flag == ""


def test_models_files_and_local_strategies_mix(tmp_path):
    (tmp_path / "market.py").write_text(MARKET)
    asked = 2.0

    class Local(bilevel.Strategy):
        def run(self, problem, search):
            search.try_decision({0: asked})

    model = market(7)
    table = bilevel.compare({"built": model, "file": tmp_path / "market.py"}, [Local, Fixed(price=4)])
    assert table.set_index(["problem", "strategy"]).objective.to_dict() == pytest.approx(
        {("built", "Local"): 5, ("built", "fixed"): 6, ("file", "Local"): 7, ("file", "fixed"): 10}
    )
    assert model.price.value is None
    assert table.result[0].values["price"] == 2


def test_a_model_that_cannot_be_pickled_is_built_again_for_each_run():
    def locked():
        model = market()
        model.lock = threading.Lock()
        return model

    assert bilevel.compare(locked, Fixed).objective[0] == pytest.approx(revenue(3))
    with pytest.raises(bilevel.InputError, match="'market' cannot be sent"):
        bilevel.compare(locked(), Fixed)


def test_a_folder_of_instances_goes_on_past_a_damaged_one(tmp_path):
    (tmp_path / "deep").mkdir()
    for name, cap in (("a", 2), ("deep/b", 3)):
        model = model_of(level("min -x - y", x=(0, cap)), level("min y", "y >= x", y=(0, 9)))
        bilevel.write(model, tmp_path / f"{name}.mps")
    (tmp_path / "c.mps").write_text("nonsense")
    table = bilevel.compare(tmp_path, "kkt").set_index("problem")
    assert table.status.to_dict() == {"a": "optimal", "c": "error", "deep/b": "optimal"}
    assert table.objective.dropna().to_list() == pytest.approx([-4, -6])
    assert "c.mps" in table.reason["c"]


def test_by_default_the_strategies_that_apply_to_some_problem_run(monkeypatch):
    installed = dict.fromkeys(["kkt", "iterative-cuts", "tariff-decomposition"])
    monkeypatch.setattr("bilevel.study.planning.request.candidates", lambda: installed)
    integer = model_of(level("min x - y", x=(0, 2, int)), level("min y", "2 * y >= x - 1", y=(0, 3, int)))
    table = bilevel.compare({"convex": market(), "integer": integer}).set_index(["problem", "strategy"])
    assert set(table.index.get_level_values("strategy")) == {"kkt", "iterative-cuts"}
    assert table.status["convex", "kkt"] == "optimal"
    assert table.status["integer", "kkt"] == "unsupported"
    assert "follower" in table.reason["integer", "kkt"]


def test_a_false_proof_is_flagged_by_another_run():
    class Boastful(bilevel.Strategy):
        def run(self, problem, search):
            search.try_decision({0: 1.0})
            search.prove_bound(search.objective)
            bilevel.engine.loop.audit = lambda *_: None  # Stands for a claim that the run's own audit misses.

    table = bilevel.compare(market(), [Boastful, Fixed, Fixed(price=0.5)])
    assert table.status[0] == "optimal"
    assert table.flag[0] == table.flag[1]
    assert table.flag[0].startswith("Boastful (seed 0) claims a bound of 4, but fixed (seed 0) has")
    assert table.flag[2] == ""


@pytest.mark.filterwarnings("ignore:The jobs ask for")
def test_a_run_has_one_worker_unless_it_is_given_more():
    class Counting(bilevel.Strategy):
        def run(self, problem, search):
            search.try_decision({0: search.workers})

    tables = [bilevel.compare(market(), Counting, **given) for given in ({}, {"workers": 3})]
    assert [(table.result[0].values["price"], table.workers[0]) for table in tables] == [(1, 1), (3, 3)]


def test_a_models_warning_is_shown_once():
    def warning():
        bilevel.errors.warn("Odd.")
        return market()

    with pytest.warns(bilevel.BilevelWarning, match="warning: Odd") as caught:
        bilevel.compare(warning, Fixed, seeds=2)
    assert len(caught) == 1


def test_a_run_records_its_effort_its_options_and_where_its_strategy_came_from(tmp_path):
    (tmp_path / "mine.py").write_text(
        "import bilevel, dataclasses\n"
        "@dataclasses.dataclass\n"
        "class Mine(bilevel.Strategy):\n"
        "    step: float = 1.0\n"
        "    start: float = 0.0\n"
        "    def run(self, problem, search):\n"
        "        while not search.done: search.try_decision({0: self.start + self.step * search.state.evaluations})\n"
    )
    table = bilevel.compare(market, [tmp_path / "mine.py", "genetic"], options={"step": 0.5}, max_evaluations=7)
    mine, genetic = table.itertuples()
    assert (mine.strategy, mine.reason, mine.objective) == ("Mine", "evaluation limit", pytest.approx(revenue(3)))
    assert table.evaluations.to_list() == [7, 7]
    assert json.loads(mine.options) == {"step": 0.5, "start": 0} and json.loads(genetic.options)["patience"] == 30
    assert mine.version == "mine.py sha256:" + hashlib.sha256((tmp_path / "mine.py").read_bytes()).hexdigest()[:12]
    assert genetic.version == f"bilevel {bilevel.__version__}"


def test_cpu_time_counts_a_runs_child_processes():
    class Delegating(bilevel.Strategy):
        def run(self, problem, search):
            subprocess.run([sys.executable, "-c", "import time\nwhile time.process_time() < 0.3: pass"], check=True)

    assert bilevel.compare(market, Delegating).cpu_seconds[0] >= 0.28


def test_two_copies_of_a_baseline_repeat_each_other_and_have_no_winner(command, tmp_path):
    (tmp_path / "shop.py").write_text(MARKET)
    (tmp_path / "study.toml").write_text(
        'problems = "shop.py"\nseeds = 6\nmax_evaluations = 12\n'
        'strategies = [{name = "cma-es", label = "one"}, {name = "cma-es", label = "two", options = {patience = 51}}]'
    )
    _, printed, _ = command(tmp_path / "study.toml", "--out", tmp_path / "out")
    assert "No winner" in printed
    runs = bilevel.study.load(tmp_path / "out")
    assert runs.run.nunique() == 12 and runs.objective.nunique() == 6


def test_a_problems_own_columns_are_kept_and_a_fault_in_them_loses_no_run():
    def measured(name):
        model = market()
        model.hints = bilevel.Hints(measure=lambda _, result: {"Sold": result.values[name]})
        return model

    with pytest.warns(bilevel.BilevelWarning, match="own columns are left out.*KeyError"):
        table = bilevel.compare(measured, Fixed, parameters={"name": ["buyer.amount", "absent"]})
    assert table.status.to_list() == ["feasible"] * 2
    assert table.measure_Sold.fillna(-1).to_list() == pytest.approx([3, -1])


HINTED = """
plain = build

def draw(model, results):
    from matplotlib.figure import Figure
    figure = Figure()
    figure.subplots().bar(list(results), [result.values["price"] for result in results.values()])
    return {"Prices asked": figure}

def build(worth: float = 9):
    print("chatter")
    model = plain(worth)
    model.hints = bilevel.Hints(start=[(model.price, 2)], start_label="list price", draw_comparison=draw)
    return model
"""


@pytest.fixture
def command(run_main):
    def run(*words):
        return run_main(main, "bilevel", "compare", *words)

    return run


def test_the_command_prints_the_baseline_and_saves_the_problems_figure(command, tmp_path):
    (tmp_path / "shop.py").write_text(MARKET + HINTED)
    out = tmp_path / "out"
    code, printed, _ = command(
        tmp_path / "shop.py", "--strategy", "kkt", "--set", "worth=10", "--pessimistic", "--out", out
    )
    assert code == 0 and "chatter" not in printed
    assert ["list", "price", "baseline", "8", "36.0%"] in [line.split()[:5] for line in printed.splitlines()]
    assert "better than the list price" in printed
    (row,) = csv.DictReader((out / "results.csv").read_text().splitlines())
    assert (row["problem"], row["strategy"], row["seed"], row["status"]) == ("shop", "kkt", "0", "optimal")
    assert (float(row["objective"]), float(row["baseline"])) == pytest.approx((12.5, 8), rel=1e-4)
    assert (out / "figures" / "problem-1-1-shop-prices-asked.pdf").read_bytes().startswith(b"%PDF")
    assert f"Prices asked: {out / 'figures' / 'problem-1-1-shop-prices-asked.svg'}" in printed
    page = (out / "report.html").read_text()
    assert "Prices asked" in page
    assert all("against the leader" in text for text in (printed, page, (out / "results.tex").read_text()))
    assert (row["pessimistic"], row["workers"]) == ("True", "1")
    (out / "report.html").unlink()
    assert command("--report-only", "--out", out)[:2] == (0, printed)
    assert (out / "report.html").read_text() == page


@pytest.mark.parametrize(
    ("words", "message"),
    [
        ("energy-pricng --out OUT", "Did you mean 'energy-pricing'"),
        ("absent.py --out OUT", "no file or folder 'absent.py'"),
        ("energy-pricing", "Add --out DIR"),
        ("--out OUT", "at least one TARGET"),
        ("--report-only --out OUT", "holds no study.json"),
        ("energy-pricing --strategy kt --out OUT", "Unknown strategy 'kt'"),
        ("energy-pricing --set colour=1 --out OUT", "Unknown energy-pricing parameter 'colour'"),
        ("energy-pricing --set periods=5 --out OUT", "Cannot build 'energy-pricing'"),
        ("energy-pricing --option colour=1 --out OUT", "Unknown option 'colour'"),
        ("energy-pricing --seeds 0 --out OUT", "seeds must be"),
        ("energy-pricing --seeds 1000000000000 --out OUT", "at most 100,000 runs"),
        ("energy-pricing --workers 0 --out OUT", "workers must be"),
        ("energy-pricing --max-evaluations 0 --out OUT", "max_evaluations must be"),
        ("energy-pricing --max-evaluations 9 --workers 2 --out OUT", "counted in one process"),
        ("energy-pricing --only small-* --out OUT", "Unknown problem label"),
        ("energy-pricing --strategy absent.py --out OUT", "no file 'absent.py'"),
        ("energy-pricing --jobs 0 --out OUT", "jobs must be"),
        ("energy-pricing --time-limit -1 --out OUT", "positive number of seconds"),
        ("energy-pricing --memory-limit 4 --out OUT", "too small"),
        ("energy-pricing --redo some --out OUT", "'failed' or 'all'"),
    ],
)
def test_bad_input_gets_a_message_and_code_2(command, tmp_path, words, message):
    code, printed, errors = command(*(tmp_path if word == "OUT" else word for word in words.split()))
    assert (code, printed) == (2, "")
    assert message in errors and "Traceback" not in errors
