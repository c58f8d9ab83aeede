"""The worker process: it answers, stays quiet, leaves nothing behind, and can always be stopped."""

import os
import signal
import subprocess
import sys
import tempfile
import threading
import time
from contextlib import suppress

import psutil
import pytest
from builders import level, model_of

import bilevel
from bilevel.strategies.pao.worker.mibs import read_log

pytestmark = pytest.mark.slow

posix_only = pytest.mark.skipif(sys.platform == "win32", reason="the stand-in for mibs is a shell script")
PATIENCE = 300


def small():
    """The optimum is 2, at x = 2 and y = 4."""
    return model_of(level("max y - x", x=(0, 4, int)), level("max y", "y <= 2*x", y=(0, 4, int)))


def stand_in(folder, commands):
    program = folder / "mibs"
    program.write_text(f"#!/bin/sh\n{commands}\n")
    program.chmod(0o755)
    return program


def hanging(folder):
    """A stand-in that never ends, and the file in which it leaves its process number."""
    file = folder / "pid"
    return stand_in(folder, f"echo $$ > '{file}.new'; mv '{file}.new' '{file}'; exec sleep {2 * PATIENCE}"), file


def comes_true(condition):
    deadline = time.monotonic() + PATIENCE
    while not condition() and time.monotonic() < deadline:
        time.sleep(0.05)
    return condition()


def has_ended(file):
    with suppress(psutil.NoSuchProcess):
        return psutil.Process(int(file.read_text())).status() == psutil.STATUS_ZOMBIE
    return True


@pytest.mark.parametrize("strategy", ["pao-fa", "pao-reg", "pao-pccg"])
def test_pao_runs_in_silence_and_leaves_no_files(strategy, tmp_path, monkeypatch, capfd):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(tempfile, "tempdir", str(tmp_path))
    model = model_of(level("max y - x", x=(0, 4)), level("max y", "y <= 2*x", y=(0, 4)))
    result = bilevel.solve(model, strategy)
    assert (result.status, result.objective) == ("feasible", pytest.approx(2, abs=1e-4))
    assert capfd.readouterr() == ("", "")
    assert not list(tmp_path.iterdir())


def test_a_missing_sub_solver_is_an_error_in_the_caller():
    with pytest.raises(bilevel.SolverError, match="Pyomo finds no solver 'no_such_solver'"):
        bilevel.solve(small(), "pao-pccg", mip_solver="no_such_solver")


@posix_only
def test_the_time_limit_ends_a_solver_that_ignores_it(tmp_path):
    result = bilevel.solve(small(), "pao-mibs", executable=hanging(tmp_path)[0], time_limit=1)
    assert (result.status, result.stop_reason) == ("unknown", "time limit")


@posix_only
def test_ctrl_c_ends_the_worker_and_what_it_started(tmp_path):
    program, file = hanging(tmp_path)
    threading.Thread(
        target=lambda: comes_true(file.exists) and os.kill(os.getpid(), signal.SIGINT), daemon=True
    ).start()
    previous = signal.signal(signal.SIGINT, signal.default_int_handler)
    try:
        assert bilevel.solve(small(), "pao-mibs", executable=program).stop_reason == "interrupted"
    finally:
        signal.signal(signal.SIGINT, previous)
    assert comes_true(lambda: has_ended(file))


@posix_only
def test_nothing_outlives_a_caller_that_is_killed(tmp_path):
    program, file = hanging(tmp_path)
    script = (
        "import bilevel, sys;"
        "bilevel.solve(bilevel.load('random-linear', size=4, integer=True), 'pao-mibs', executable=sys.argv[1])"
    )
    with subprocess.Popen([sys.executable, "-c", script, program]) as caller:
        comes_true(lambda: file.exists() or caller.poll() is not None)
        caller.kill()
    assert file.exists()
    assert comes_true(lambda: has_ended(file))


@posix_only
def test_a_dead_worker_is_reported(tmp_path):
    result = bilevel.solve(small(), "pao-mibs", executable=stand_in(tmp_path, "kill -9 $PPID"))
    assert result.status == "unknown"
    assert result.stop_reason.startswith("MIBS died with exit code -9")


@posix_only
@pytest.mark.usefixtures("in_process")
@pytest.mark.parametrize(
    ("commands", "objective", "reason"),
    [
        (r"printf 'Search completed\nOptimal solution:\nCost = -2\nx1 = 2\nx2 = 4\n'", 2, "MIBS finished"),
        (r"printf 'Best solution found:\nCost = -3\nx1 = 1\nx2 = 4\n'", 1, "MIBS stopped at a limit"),
        ("echo 'The problem is infeasible'", None, "MIBS gave up: it calls the problem infeasible"),
        ("echo 'Starting search ...ERROR:No licence'", None, "MIBS gave up: No licence"),
        ("echo 'Out of memory'; exit 3", None, "MIBS exited with code 3: Out of memory"),
        ("true", None, "MIBS printed no solution"),
    ],
)
def test_what_mibs_prints_is_checked(commands, objective, reason, tmp_path):
    model = small()
    model.goal.expr += 10
    result = bilevel.solve(model, "pao-mibs", executable=stand_in(tmp_path, commands))
    assert (result.objective, result.stop_reason) == (objective and objective + 10, reason)
    assert result.status == ("feasible" if objective else "unknown")


def test_older_versions_of_mibs_list_values_by_position():
    log = "Search completed\nOptimal solution:\nCost = -22\nx[1] = 2\ny[0] = 3\n"
    assert read_log(log, ["x1", "x2", "x3"], 2).values == [0, 2, 3]


def test_a_script_called_pao_does_not_hide_the_package(tmp_path, monkeypatch):
    (tmp_path / "pao.py").write_text("raise SystemExit('the wrong pao')")
    monkeypatch.syspath_prepend(tmp_path)
    model = model_of(level("max y - x", x=(0, 4)), level("max y", "y <= 2*x", y=(0, 4)))
    assert bilevel.solve(model, "pao-fa").objective == pytest.approx(2, abs=1e-4)
