import logging
from contextlib import nullcontext

import pytest

from bilevel.strategies.pao import base
from bilevel.strategies.pao.worker import serving
from bilevel.strategies.pao.worker.messages import Reply


class _WorkerInThisProcess:
    is_alive = True

    def run(self, job, clock):
        replies = []
        last = serving.solve(job, lambda values: replies.append(Reply(values)))
        return [*replies, last]


@pytest.fixture
def in_process(monkeypatch, tmp_path, caplog):
    """The real PAO, without the second that each worker process takes to start."""
    monkeypatch.setattr(base, "PaoProcess", lambda tee: nullcontext(_WorkerInThisProcess()))
    monkeypatch.chdir(tmp_path)
    caplog.set_level(logging.ERROR, "pyomo.core")
