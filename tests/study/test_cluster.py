import socket
import threading
from concurrent.futures import ThreadPoolExecutor
from types import SimpleNamespace

import psutil
import pytest
from study.actors import MARKET, Fixed, Stalling, has_ended, revenue, stalled_process, wait_until

import bilevel
from bilevel.study.running.cluster import LaunchersByStudy, threads_by_host

pytestmark = pytest.mark.slow

distributed = pytest.importorskip("distributed")

COLUMNS = ["problem", "strategy", "seed", "status", "objective", "bound", "reason", "run"]


@pytest.fixture
def cluster(tmp_path, monkeypatch):
    """A scheduler here, and two worker processes that start in a folder of their own."""
    import dask.config

    (home := tmp_path / "workers").mkdir()
    monkeypatch.chdir(home)
    quiet = {"distributed.worker.profile.enabled": False, "distributed.admin.tick.interval": "1s"}
    with (
        dask.config.set(quiet),
        distributed.LocalCluster(
            n_workers=2,
            threads_per_worker=1,
            host="127.0.0.1",
            dashboard_address=None,
            scheduler_kwargs={"dashboard_address": "127.0.0.1:0", "dashboard": False},
            local_directory=str(home),
            silence_logs=50,
        ) as started,
    ):
        yield started


def test_a_cluster_gives_the_local_results_also_when_a_worker_is_killed(cluster, warm, no_report, tmp_path):
    # These files are gone before the study ends, so a worker that needed them would fail.
    (tmp_path / "shop.py").write_text("from neighbour import build")
    (tmp_path / "neighbour.py").write_text(MARKET)
    (notes := tmp_path / "notes").mkdir()
    strategies = ["kkt", Fixed, Stalling(str(notes), seed=1)]
    keywords = {"parameters": {"worth": [8, 9]}, "seeds": 3}

    with ThreadPoolExecutor(1) as threads:
        address = cluster.scheduler_address
        study = threads.submit(
            bilevel.compare, tmp_path / "shop.py", strategies, scheduler=address, out=tmp_path / "out", **keywords
        )
        wait_until(lambda: study.done() or (notes / "stalled").exists())
        assert not study.done(), study.result()
        run = stalled_process(notes)
        for name in ("shop.py", "neighbour.py"):
            (tmp_path / name).rename(tmp_path / f"{name}.away")
        worker = run.parent().parent()
        assert worker.pid in {nanny.pid for nanny in cluster.workers.values()}
        worker.kill()
        remote = study.result()
    wait_until(lambda: has_ended(run))

    for name in ("shop.py", "neighbour.py"):
        (tmp_path / f"{name}.away").rename(tmp_path / name)
    local = bilevel.compare(tmp_path / "shop.py", strategies, **keywords)
    assert remote[COLUMNS].equals(local[COLUMNS])
    assert len(remote) == len(list((tmp_path / "out" / "runs").iterdir())) == 18
    stalled = remote[remote.strategy == "stalling"]
    assert stalled.objective.to_list() == pytest.approx([revenue(p, worth) for worth in (8, 9) for p in (1, 2, 3)])
    for nanny in cluster.workers.values():
        assert nanny.pid is None or not psutil.pid_exists(nanny.pid) or psutil.Process(nanny.pid).children() == []


def test_an_unreachable_scheduler_is_refused_before_any_work(tmp_path):
    import dask.config

    with socket.socket() as reserved, dask.config.set({"distributed.comm.timeouts.connect": "0.3s"}):
        reserved.bind(("127.0.0.1", 0))
        address = f"tcp://127.0.0.1:{reserved.getsockname()[1]}"
        with pytest.raises(bilevel.InputError, match=f"Cannot reach a Dask scheduler at '{address}'"):
            bilevel.compare("energy-pricing", "kkt", scheduler=address, out=tmp_path)
    assert list(tmp_path.iterdir()) == []


def test_workers_on_one_machine_share_its_memory():
    workers = {"tcp://node1:4001": 1, "tcp://node1:4002": 2, "tcp://node2:4001": 4}
    assert threads_by_host(workers) == {"node1": 3, "node2": 4}


def test_a_workers_launchers_end_once_they_are_idle_though_no_client_says_so():
    closed = threading.Event()
    launchers = SimpleNamespace(close=closed.set)
    by_study = LaunchersByStudy(idle_seconds=0)
    with by_study.borrow("study", lambda: launchers):
        with by_study.borrow("study", lambda: None) as shared:
            assert shared is launchers
        by_study._timers["study"].join()
        assert not closed.is_set()
    assert closed.wait(100)
