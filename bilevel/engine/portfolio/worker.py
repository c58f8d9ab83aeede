"""The far end of a worker process. It ends when the caller's does."""

import os
import pickle
import sys
import threading
import time
from typing import IO, NoReturn

from ...certification.certificate import Certificate
from ...clock import Clock
from ..core.search import Search
from ..core.setups import WITHOUT_REDUCTIONS
from ..core.state import BoundSource
from .heat import Heat
from .news import Assignment, News, Orders, Reporter

_SECONDS_BETWEEN_REPORTS = 0.03
_FIRST_SLICE = 1.0


def serve(parent: int) -> NoReturn:
    # Whatever a strategy or a solver prints must not reach the pipe.
    replies = os.fdopen(os.dup(1), "wb")
    os.dup2(2, 1)
    try:
        _work(pickle.load(sys.stdin.buffer), replies, parent)
    finally:
        os._exit(0)


def _work(assignment: Assignment, replies: IO[bytes], parent: int) -> None:
    search = Search(assignment.problem, Clock(assignment.deadline - time.time()), **assignment.settings)
    search.setup, search.versions.cutoff = assignment.setup, assignment.cutoff
    heat = Heat(search, assignment.entrants, _FIRST_SLICE, 0.0)
    threading.Thread(target=_obey, args=(search, heat), daemon=True).start()
    runner = threading.Thread(target=heat.run, daemon=True)
    reporter, lock, last = Reporter(search.state, heat), threading.Lock(), News()

    def report() -> None:
        nonlocal last
        with lock:
            if (news := reporter.news()) != last:
                pickle.dump(last := news, replies)
                replies.flush()

    # The caller must know which strategy has begun, before that one can crash this process.
    heat.on_start = report
    runner.start()
    while _is_alive(parent):
        is_running = runner.is_alive()
        report()
        if not is_running:
            pickle.dump(None, replies)
            replies.flush()
            return
        runner.join(_SECONDS_BETWEEN_REPORTS)


def _obey(search: Search, heat: Heat) -> None:
    try:
        while True:
            orders: Orders = pickle.load(sys.stdin.buffer)
            if orders.best is not None:
                search.state.update_incumbent(orders.best, Certificate(None), "")
            search.state.add_bound(BoundSource("", WITHOUT_REDUCTIONS), orders.bound)
            heat.rota.call_off(*(heat.lanes[name] for name in orders.withdrawn))
    finally:
        os._exit(0)


def _is_alive(parent: int) -> bool:
    """The pipe would stay open if a fork of the caller's process still held it."""
    return sys.platform == "win32" or os.getppid() == parent
