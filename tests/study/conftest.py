import pytest

from bilevel.study.planning.settings import Settings
from bilevel.study.running import pools, processes


@pytest.fixture(scope="package")
def warm_launchers():
    launchers = processes.Launchers(processes.environment(Settings(None, None, 1e-4, None, 1)))
    yield launchers
    launchers.close()


@pytest.fixture
def warm(warm_launchers, monkeypatch):
    """Studies share their launchers, which saves importing the solvers for each. Runs are isolated as ever."""

    class Borrowed:
        def __init__(self, variables):
            self.start, self.run, self.close = warm_launchers.start, warm_launchers.run, lambda: None

    monkeypatch.setattr(pools, "Launchers", Borrowed)


@pytest.fixture
def no_report(monkeypatch):
    """For tests of the store, which need not wait for figures."""
    monkeypatch.setattr("bilevel.study.reporting.report.write_report", lambda *_: None)
    monkeypatch.setattr("bilevel.study.pipeline.draw_problems", lambda *_: None)
