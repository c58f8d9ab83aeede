import os
import random
import signal
import subprocess
import sys
import time
from importlib.metadata import version

import numpy as np
import psutil
import pytest
from study.actors import Fixed, has_ended, market, revenue, wait_until

import bilevel
from bilevel.study.running import isolation, launcher
from bilevel.study.storing.records import provenance
from bilevel.study.storing.store import Store

pytestmark = pytest.mark.slow


def doing(act):
    class Act(bilevel.Strategy):
        def run(self, problem, search):
            act(search)

    return Act


def test_each_kind_of_failure_is_a_row_and_the_study_goes_on(warm):
    def refuse(search):
        raise bilevel.Unsupported("'price' is too dear")

    def hoard(search):
        kept = [b"x" * 2**26 for _ in range(8)]
        time.sleep(300)
        return kept

    acts = {
        "raises": lambda search: 1 / 0,
        "exits": lambda search: os._exit(3),
        "quits": lambda search: sys.exit(0),
        "dies": lambda search: os.kill(os.getpid(), signal.SIGKILL),
        "refuses": refuse,
        "hoards": hoard,
        "lies": lambda search: search.propose({0: 9.0, 1: 10.0}),
        "shouts": lambda search: os.write(1, b"\xff" * 10**6),
    }
    strategies = {name: doing(act) for name, act in acts.items()} | {"works": Fixed}
    table = bilevel.compare(market(), strategies, memory_limit="400MB").set_index("strategy")
    expected = {
        "raises": ("crashed", "ZeroDivisionError"),
        "exits": ("crashed", "code 3"),
        "quits": ("crashed", "SystemExit"),
        "dies": ("crashed", "signal 9"),
        "refuses": ("unsupported", "'price' is too dear"),
        "hoards": ("out-of-memory", "400 MB"),
        "lies": ("rejected", "follower 'buyer' gets 100"),
        "shouts": ("unknown", "finished"),
        "works": ("feasible", "finished"),
    }
    for name, (status, reason) in expected.items():
        assert table.status[name] == status and reason in table.reason[name], name
    assert table.objective.dropna().to_dict() == pytest.approx({"works": revenue(3)})


def test_a_hang_is_killed_with_all_that_it_started(warm, tmp_path):
    note = str(tmp_path / "pid")

    def hang(search):
        signal.signal(signal.SIGTERM, signal.SIG_IGN)
        with open(note, "w") as file:
            print(subprocess.Popen([sys.executable, "-S", "-c", "import time; time.sleep(300)"]).pid, file=file)
        search.try_decision({0: 3.0})
        time.sleep(300)

    table = bilevel.compare(market(), {"hangs": doing(hang), "idles": doing(lambda search: None)}, time_limit=2)
    assert table.status.to_list() == ["timeout", "unknown"]
    assert "A certified point of value 9" in table.reason[0]
    pid = int((tmp_path / "pid").read_text())
    wait_until(lambda: not psutil.pid_exists(pid) or has_ended(psutil.Process(pid)))


def test_a_model_that_crashes_while_it_is_built_fails_only_its_own_rows(warm):
    table = bilevel.compare({"bad": lambda: os._exit(7), "good": market}, Fixed, seeds=2)
    assert table.status.to_list() == ["crashed", "crashed", "feasible", "feasible"]
    assert table.reason[0].startswith("The problem could not be built.")


def test_runs_share_no_state_and_the_seed_sets_the_global_generators(warm):
    def draw(search):
        search.note("seen", hasattr(bilevel, "was_here"))
        bilevel.was_here = True
        search.note("draws", [random.random(), np.random.rand()])

    details = [result.details for result in bilevel.compare(market(), doing(draw), seeds=[4, 7]).result]
    assert [d["seen"] for d in details] == [False, False]
    assert [d["draws"] for d in details] == [
        (random.Random(s).random(), np.random.RandomState(s).rand()) for s in (4, 7)
    ]


@pytest.mark.filterwarnings("ignore:The jobs ask for")
def test_threads_are_set_and_a_lost_launcher_is_replaced_without_storing_its_run(tmp_path, no_report):
    def topple(search):
        os.kill(os.getppid(), signal.SIGKILL)
        time.sleep(300)

    def look(search):
        search.note("threads", [os.environ[name] for name in ("BILEVEL_THREADS", "OMP_NUM_THREADS")])

    before = set(psutil.Process().children())
    table = bilevel.compare(market(), {"topples": doing(topple), "looks": doing(look)}, threads=2, out=tmp_path)
    assert table.status.to_list() == ["crashed", "unknown"]
    assert table.result[1].details["threads"] == ("2", "2")
    assert [path.stem for path in (tmp_path / "runs").iterdir()] == [table.run[1]]
    assert set(psutil.Process().children()) <= before


@pytest.mark.filterwarnings("ignore:The jobs ask for")
def test_two_jobs_run_at_the_same_time(warm, tmp_path):
    folder = str(tmp_path)

    def meet(search):
        os.mkdir(os.path.join(folder, str(search.seed)))
        while len(os.listdir(folder)) < 2:
            time.sleep(0.01)

    assert bilevel.compare(market(), doing(meet), seeds=2, jobs=2).status.to_list() == ["unknown", "unknown"]


def test_a_run_can_be_spawned_as_on_macos_and_windows(tmp_path, monkeypatch):
    monkeypatch.setattr(launcher, "START_METHOD", "spawn")
    limits = isolation.HardLimits(preparing=100, solving=100, megabytes=10_000)
    result = launcher.run_in_child(os.path.basename, limits, tmp_path, on_start=lambda pid: None)
    assert (result.value, result.failure) == ("events", None)


def test_two_studies_cannot_write_to_one_folder_at_once(warm, no_report, tmp_path):
    with Store(tmp_path).locked(), pytest.raises(bilevel.InputError, match="Another study is writing"):
        bilevel.compare(market(), Fixed, out=tmp_path)
    assert not (tmp_path / "study.json").exists()
    assert bilevel.compare(market(), Fixed, out=tmp_path).status.to_list() == ["feasible"]


def test_a_study_records_the_local_solvers_own_version():
    assert provenance()["versions"]["pounce-solver"] == version("pounce-solver")
