import os
import signal
import sys
import warnings

import pytest
from hypothesis import HealthCheck, settings

# Everything must work on free solvers; the `gurobi` fixture brings it back.
os.environ["BILEVEL_NO_GUROBI"] = "1"
os.environ["MPLBACKEND"] = "Agg"
# Idle BLAS threads would spin on the cores that other test processes need.
os.environ.setdefault("OMP_NUM_THREADS", "1")
# A run in the background inherits an ignored Ctrl-C, for which some tests would wait for ever.
signal.signal(signal.SIGINT, signal.default_int_handler)

_COMMON = {"deadline": None, "database": None, "suppress_health_check": list(HealthCheck)}
settings.register_profile("quick", max_examples=15, derandomize=True, **_COMMON)
settings.register_profile("thorough", max_examples=500, **_COMMON)
settings.load_profile(os.environ.get("HYPOTHESIS_PROFILE", "quick"))


@pytest.fixture
def gurobi(monkeypatch):
    monkeypatch.delenv("BILEVEL_NO_GUROBI")
    monkeypatch.setattr("bilevel.solvers.gurobi._refused", [])


@pytest.fixture
def run_main(monkeypatch, capfd):
    """Runs a command's entry point in this process, and returns its exit code, output and errors."""
    monkeypatch.setattr(warnings, "showwarning", warnings.showwarning)  # Commands replace it.

    def run(main, *words):
        monkeypatch.setattr(sys, "argv", list(map(str, words)))
        with pytest.raises(SystemExit) as ended:
            main()
        return ended.value.code, *capfd.readouterr()

    return run
