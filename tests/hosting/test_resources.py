"""What the package takes of the machine: cores, memory, threads and files."""

import os
import stat
import sys
from dataclasses import dataclass

import pytest
import threadpoolctl
from builders import seller_and_buyer

import bilevel
from bilevel import resources
from bilevel.solvers.threads import supervised
from bilevel.toolkit import Clock, replacing

posix = pytest.mark.skipif(sys.platform == "win32", reason="needs POSIX modes and links")
GIGABYTE = 1024**3


@pytest.mark.parametrize(
    ("membership", "files", "cores", "gigabytes"),
    [
        pytest.param("0::/", {"cpu.max": "250000 100000", "memory.max": GIGABYTE}, 3, 1, id="v2 container"),
        pytest.param(
            "0::/job/step",
            {"job/cpu.max": "100000 100000", "job/step/cpu.max": "max 100000", "job/memory.max": 2 * GIGABYTE},
            *(1, 2),
            id="v2 limit on the group above",
        ),
        pytest.param(
            "4:memory:/docker/ab\n2:cpu,cpuacct:/docker/ab",
            {"cpu/cpu.cfs_quota_us": 200000, "cpu/cpu.cfs_period_us": 100000, "memory/memory.limit_in_bytes": GIGABYTE},
            *(2, 1),
            id="v1 container",
        ),
        pytest.param(
            "2:cpu:/\n0::/",
            {"cpu/cpu.cfs_quota_us": -1, "cpu/cpu.cfs_period_us": 100000, "memory.max": "max"},
            *(16, 64),
            id="no limit",
        ),
    ],
)
def test_control_groups_limit_cores_and_memory(membership, files, cores, gigabytes, tmp_path, monkeypatch):
    for name, content in (files | {"membership": membership}).items():
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(f"{content}\n")
    monkeypatch.setattr(resources, "_CGROUPS", tmp_path)
    monkeypatch.setattr(resources, "_OWN_CGROUPS", tmp_path / "membership")
    monkeypatch.setattr(os, "sched_getaffinity", lambda _: range(16), raising=False)
    monkeypatch.setattr("psutil.virtual_memory", lambda: type("Memory", (), {"total": 64 * GIGABYTE}))
    assert (resources.cores(), resources.memory_bytes()) == (cores, gigabytes * GIGABYTE)


def blas_threads():
    return {library["num_threads"] for library in threadpoolctl.threadpool_info() if library["user_api"] == "blas"}


def test_workers_caps_the_solvers_and_blas_during_the_solve_only(monkeypatch):
    @dataclass
    class Look(bilevel.Strategy):
        def run(self, problem, search):
            seen.append((supervised(resources.thread_limit, Clock()), blas_threads()))

    monkeypatch.setenv("BILEVEL_THREADS", "4")
    seen = []
    import scipy.linalg  # noqa: F401  It brings a BLAS of its own.

    with threadpoolctl.threadpool_limits(2, "blas"):
        bilevel.solve(seller_and_buyer(), Look(), workers=1)
        bilevel.solve(seller_and_buyer(), Look())
    assert seen == [(1, {1}), (4, {2})]


def test_overlapping_blas_caps_may_end_in_any_order():
    first, second = resources.blas_threads_capped(1), resources.blas_threads_capped(2)
    import scipy.linalg  # noqa: F401

    with threadpoolctl.threadpool_limits(3, "blas"):
        first.__enter__()
        with second:
            assert blas_threads() == {1}
            first.__exit__(None, None, None)
            assert blas_threads() == {2}
        assert blas_threads() == {3}


@posix
@pytest.mark.parametrize("mode", [0o600, 0o664, 0o444])
def test_replacing_keeps_a_files_mode_and_its_links(mode, tmp_path):
    real, link = tmp_path / "real", tmp_path / "link.csv"
    real.write_text("old")
    real.chmod(mode)
    link.symlink_to(real)
    with replacing(link) as draft:
        draft.write_text("new")
        assert draft.suffix == ".csv"
        assert mode != 0o600 or stat.S_IMODE(draft.stat().st_mode) == mode
    assert (link.is_symlink(), real.read_text(), stat.S_IMODE(real.stat().st_mode)) == (True, "new", mode)
    assert sorted(tmp_path.iterdir()) == [link, real]


@posix
def test_replacing_refuses_what_is_not_a_file(tmp_path):
    os.mkfifo(tmp_path / "pipe")
    with pytest.raises(bilevel.InputError, match="a device or a pipe"), replacing(tmp_path / "pipe"):
        pytest.fail("The block must not run.")
