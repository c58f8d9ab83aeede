"""Each script is a host program, in a process of its own."""

import os
import signal
import subprocess
import sys
import textwrap
from pathlib import Path

import pytest

PREAMBLE = "import bilevel\nfrom builders import level, model_of, seller_and_buyer\n"
ENVIRONMENT = os.environ | {"PYTHONPATH": str(Path(__file__).parents[1])}
posix = pytest.mark.skipif(os.name != "posix", reason="needs fork and signals")


def started(folder, script):
    (folder / "host.py").write_text(PREAMBLE + textwrap.dedent(script))
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE}
    return subprocess.Popen([sys.executable, "host.py"], cwd=folder, env=ENVIRONMENT, text=True, **pipes)


def output_of(process):
    try:
        output, errors = process.communicate(timeout=200)
    finally:
        process.kill()
    assert (process.returncode, errors) == (0, "")
    return output.split()


def test_any_number_of_threads_may_solve_and_nothing_global_changes(tmp_path):
    script = """
        import gc, logging, os, signal, sys, threading, warnings
        import numpy as np
        from pyomo.opt import SolverFactory

        def state():
            handlers = [signal.getsignal(number) for number in (signal.SIGINT, signal.SIGTERM)]
            return (handlers, np.geterr(), gc.isenabled(), sys.stderr, os.fstat(2).st_ino, dict(os.environ),
                    sys.getrecursionlimit(), logging.getLogger("pyomo").level, np.random.get_state()[2])

        class Answer(bilevel.Strategy):
            def run(self, problem, search):
                search.try_decision({0: 1.0})

        def work():
            model = model_of(level("min y", x=(1, 1)), level("min y**4 - x * y**2 + y / 4", y=(-2, 2)))
            statuses.append(bilevel.solve(model, Answer()).status)
            release.wait()  # Threads that are alive together cannot share an identity.

        before, statuses, release = state(), [], threading.Event()
        bilevel.solve(seller_and_buyer())
        for count in range(1, 71):
            threading.Thread(target=work, daemon=True).start()
            while len(statuses) < count:
                release.wait(0.005)
        release.set()
        print(*set(statuses), state() == before)
    """
    assert output_of(started(tmp_path, script)) == ["feasible", "True"]


@posix
def test_a_forked_daemon_can_race_after_its_parent_has_solved(tmp_path):
    script = """
        import multiprocessing
        from actors_in_races import Dawdler, Field

        def race(_):
            result = bilevel.solve(seller_and_buyer(), Field(slow=Dawdler(), kkt="kkt"), workers=2)
            again = bilevel.solve(bilevel.load("knapsack-interdiction"))
            return again.status, result.status, result.details["processes"]

        print("once")
        bilevel.solve(bilevel.load("knapsack-interdiction"))
        with multiprocessing.get_context("fork").Pool(1) as pool:
            print(*pool.map(race, [0])[0])
    """
    assert output_of(started(tmp_path, script)) == ["once", "optimal", "optimal", "2"]


@posix
@pytest.mark.parametrize("solver", ["highs", "scip"])
def test_a_second_ctrl_c_raises_while_a_solver_works(tmp_path, solver):
    script = f"""
        import random
        from bilevel.toolkit import Clock, Expr

        class Grind(bilevel.Strategy):
            def run(self, problem, search):
                program, draw = problem.program([]), random.Random(0)
                picks = [program.add_variable("pick", 0, 1, integer=True) for _ in range(50)]
                for _ in range(6):  # A market split problem, which no solver finishes.
                    weights = {{j: draw.randrange(100) for j in picks}}
                    program.add_row(Expr.affine(weights), *[sum(weights.values()) // 2] * 2)
                heard = []
                def tell():
                    if len(heard) == search.clock.interrupted:
                        heard.append(print("ready", flush=True))
                search.optimize(program, clock=Clock(100), should_stop=tell)

        try:
            bilevel.solve(seller_and_buyer(), Grind(), solver="{solver}")
        except KeyboardInterrupt:
            print("raised")
    """
    process = started(tmp_path, script)
    for _ in range(2):
        assert process.stdout.readline() == "ready\n"
        process.send_signal(signal.SIGINT)
    assert output_of(process) == ["raised"]
