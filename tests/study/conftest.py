import pytest

from bilevel.study.running import isolation, pools


@pytest.fixture(scope="package")
def warm_launchers():
    launchers = isolation.Launchers(1, isolation.environment())
    yield launchers
    launchers.close()


@pytest.fixture
def warm(warm_launchers, monkeypatch):
    """Studies share their launchers, which saves importing the solvers for each. Runs are isolated as ever."""

    class Borrowed:
        def __init__(self, threads, variables):
            self.start, self.run, self.close = warm_launchers.start, warm_launchers.run, lambda: None

    monkeypatch.setattr(pools, "Launchers", Borrowed)


@pytest.fixture
def no_report(monkeypatch):
    """For tests of the store, which need not wait for figures."""
    monkeypatch.setattr("bilevel.study.reporting.report.write_report", lambda *_: None)
    monkeypatch.setattr("bilevel.study.pipeline.draw_problems", lambda *_: None)
