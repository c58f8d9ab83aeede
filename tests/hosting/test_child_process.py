"""`bilevel.process`. The children run functions of `child_programs`, which they find by this process's `sys.path`."""

import multiprocessing.spawn
import os
import signal
import subprocess
import sys
from contextlib import suppress
from pathlib import Path

import psutil
import pytest

import bilevel
from bilevel.process import ChildProcess, find_python

pytestmark = pytest.mark.slow
PATIENCE = 100


def has_ended(pid):
    """Waits until a process that is not this one's child is gone, or a zombie."""
    with suppress(psutil.NoSuchProcess):
        process = psutil.Process(pid)
        for _ in range(PATIENCE * 20):
            if process.status() == psutil.STATUS_ZOMBIE:
                return True
            with suppress(psutil.TimeoutExpired):
                process.wait(0.05)
        return False
    return True


def test_messages_pass_whatever_the_child_prints_or_reads(capfd):
    with ChildProcess("child_programs:echo", threads=3, environment={"GREETING": "hello"}) as child:
        child.send(b"x" * 10**6)
        assert child.receive(PATIENCE) == (b"x" * 10**6, b"", "3", "hello")
        with pytest.raises(TimeoutError):
            child.receive(timeout=0)
    assert (child.output, capfd.readouterr()) == ("chatter", ("", ""))


def test_a_crash_ends_the_messages_and_leaves_its_traceback():
    with ChildProcess("child_programs:crash") as child:
        assert child.receive(PATIENCE) == "last words"
        for _ in range(2):
            with pytest.raises(EOFError):
                child.receive(PATIENCE)
        child.send("to nobody")
    assert (child.is_alive, child.exit_code) == (False, 1)
    assert child.output.endswith("ZeroDivisionError: oops")


def test_closing_kills_the_descendants_and_removes_the_folder():
    before = set(psutil.Process().children())
    with ChildProcess("child_programs:hold_the_interpreter") as child:
        _, grandchild, folder = child.receive(PATIENCE)
    assert has_ended(grandchild)
    assert (folder.exists(), set(psutil.Process().children()) <= before) == (False, True)


@pytest.mark.skipif(sys.platform == "win32", reason="needs fork")
def test_a_child_that_runs_no_python_dies_with_its_parent_though_a_fork_holds_the_pipes():
    script = """if True:
        import os, signal
        from bilevel.process import ChildProcess
        child, grandchild, _ = ChildProcess("child_programs:hold_the_interpreter").receive()
        if fork := os.fork():
            print(child, grandchild, fork, flush=True)
        signal.pause()
    """
    environment = os.environ | {"PYTHONPATH": str(Path(__file__).parents[1])}
    with subprocess.Popen([sys.executable, "-c", script], stdout=subprocess.PIPE, env=environment) as parent:
        child, grandchild, fork = map(int, parent.stdout.readline().split())
        parent.kill()
    try:
        assert has_ended(child) and has_ended(grandchild)
    finally:
        os.kill(fork, signal.SIGKILL)


def test_an_embedding_hosts_own_program_is_never_started(monkeypatch, tmp_path):
    (host := tmp_path / "cad").touch()
    (tmp_path / "bin").mkdir()
    (bundled := tmp_path / "bin" / "python{}.{}".format(*sys.version_info)).touch()
    monkeypatch.setattr(sys, "executable", str(host))
    monkeypatch.setattr(sys, "exec_prefix", str(tmp_path))
    monkeypatch.setattr(multiprocessing.spawn, "get_executable", lambda: os.fsencode(host))
    assert find_python() == str(bundled)
    bundled.unlink()
    with pytest.raises(bilevel.BilevelError, match="is not an interpreter"):
        ChildProcess("child_programs:echo")
