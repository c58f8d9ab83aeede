import json
import signal
import subprocess
import sys

import pytest

from bilevel.cli.main import main

SCRIPT = """
import pyomo.environ as pyo
import bilevel

def build(worth: float = 9, least: float = 0):
    print("building")
    model = pyo.ConcreteModel()
    model.price = pyo.Var(bounds=(0, 10))
    model.buyer = bilevel.Follower()
    model.buyer.amount = amount = pyo.Var(bounds=(0, 8))
    model.buyer.cost = pyo.Objective(expr=(model.price - worth) * amount + amount**2)
    model.revenue = pyo.Objective(expr=model.price * amount, sense=pyo.maximize)
    model.quota = pyo.Constraint(expr=amount >= least)
    return model
"""


@pytest.fixture
def command(tmp_path, monkeypatch, recwarn, run_main):
    """Runs the command in this process, and returns its exit code, output and errors."""
    monkeypatch.chdir(tmp_path)
    (tmp_path / "shop.py").write_text(SCRIPT)
    (tmp_path / "broken.py").write_text("x = 1\nmodel = 1 / 0\n")
    (tmp_path / "empty.py").write_text("")

    def run(line):
        return run_main(main, "bilevel", *line.split())

    return run


def test_json_is_alone_on_standard_output(command):
    code, out, err = command("solve shop.py --set worth=12 --json")
    assert (code, json.loads(out)["objective"]) == (0, pytest.approx(18, rel=1e-4))
    assert "building" in err


def test_the_log_goes_to_standard_error(command):
    _, out, err = command("solve shop.py --verbose --json --workers 1")
    assert json.loads(out)["status"] == "optimal"
    assert "followers   1 convex; 1 variable, 0 constraints" in err


def test_the_answer_is_printed_and_stored(command, tmp_path):
    code, out, _ = command("solve shop.py --strategy kkt --option complementarity=big-m --out results")
    assert code == 0 and "optimal" in out and "buyer.amount = 2.2" in out
    assert json.loads((tmp_path / "results" / "result.json").read_text())["status"] == "optimal"


def test_no_certified_point_is_exit_code_1(command):
    code, out, _ = command("solve shop.py --set least=7")
    assert code == 1 and "infeasible" in out and "'quota'" in out


def test_files_of_an_earlier_run_are_pointed_out(command, tmp_path):
    (tmp_path / "tariff").mkdir()
    (tmp_path / "tariff" / "prices.csv").write_text("old")
    code, _, err = command("solve energy-pricing --set periods=2 --set price_floor=0.2 --out tariff")
    assert code == 1 and "only result.json in 'tariff' is from this run" in err


def test_a_strategy_that_declines_names_the_others(command):
    code, _, err = command("solve knapsack-interdiction --strategy kkt")
    assert code == 1 and "Strategies that apply: branch-and-cut" in err


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("solve energy-prizing", "Did you mean 'energy-pricing'"),
        ("solve missing.py", "no file 'missing.py'"),
        ("solve broken.py", "broken.py, line 2: ZeroDivisionError"),
        ("solve empty.py", "neither `model` nor `build()`"),
        ("solve shop.py --set worth", "KEY=VALUE"),
        ("solve shop.py --set worth=high", "must be a number"),
        ("solve shop.py --set wroth=3", "Did you mean 'worth'"),
        ("solve shop.py --time-limit -1", "positive number"),
        ("solve shop.py --out shop.py", "as a folder"),
    ],
)
def test_bad_input_is_exit_code_2_with_a_message(command, line, message):
    code, out, err = command(line)
    assert (code, out) == (2, "")
    assert message in err and "Traceback" not in err


def test_list_shows_both_registries_with_their_settings(command):
    code, out, _ = command("list")
    assert code == 0
    assert all(word in out for word in ("energy-pricing", "scenario=1", "iterative-cuts", "tangents=25", "pao-fa"))


def test_help_loads_no_heavy_library():
    code = "import sys, bilevel.cli.main; print(*sys.modules)"
    loaded = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, check=True).stdout.split()
    assert {"pyomo", "numpy", "pandas", "matplotlib", "networkx"}.isdisjoint(loaded)


@pytest.mark.slow
def test_ctrl_c_in_a_long_search_prints_the_best_tariff():
    line = "-m bilevel solve energy-pricing --set scenario=2 --strategy kkt --time-limit 300 --json"
    with subprocess.Popen(
        [sys.executable, *line.split()],
        stdout=subprocess.PIPE,
        stderr=subprocess.PIPE,
        text=True,
        # A test runner started in the background ignores the signal, and its children would too.
        preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),
    ) as process:
        next(progress for progress in process.stderr if "best 74,74" in progress)
        process.send_signal(signal.SIGINT)
        result = json.loads(process.communicate(timeout=120)[0])
    assert (process.returncode, result["status"], result["stop_reason"]) == (0, "feasible", "interrupted")
    assert result["objective"] == pytest.approx(74_744.30, rel=1e-4)
