"""A market whose optimum is known in closed form, strategies that behave and misbehave on it, and made-up runs."""

import os
import time
from dataclasses import dataclass
from pathlib import Path

import psutil
from builders import level, model_of

import bilevel
from bilevel.study.planning.settings import Settings
from bilevel.study.storing.records import PlannedRun, Problem, Run, Study

# At price p the buyer takes (worth - p) / 2, so the seller earns p * (worth - p) / 2, and at best worth**2 / 8.
MARKET = """
import pyomo.environ as pyo
import bilevel

def build(worth: float = 9):
    model = pyo.ConcreteModel("market")
    model.price = pyo.Var(bounds=(0, 20))
    model.buyer = bilevel.Follower()
    model.buyer.amount = amount = pyo.Var(bounds=(0, 10))
    model.buyer.cost = pyo.Objective(expr=(model.price - worth) * amount + amount**2)
    model.revenue = pyo.Objective(expr=model.price * amount, sense=pyo.maximize)
    return model
"""


def market(worth: float = 9):
    exec(MARKET, names := {"__name__": "__main__"})
    return names["build"](worth)


def indifferent_plant():
    """The leader earns 3 a unit if the plant goes its way, and else 1, for up to 2 units."""
    plant = level("min clean + dirty", "clean + dirty >= quota", clean=(0, 9), dirty=(0, 9))
    model = model_of(level("max 3 * clean + dirty", quota=(0, 2)), plant)
    model.hints = bilevel.Hints(start=[(model.quota, 1)])
    return model


def revenue(price, worth=9):
    return price * (worth - price) / 2


@dataclass(frozen=True)
class Fixed(bilevel.Strategy):
    """Asks one price, raised by the seed."""

    name = "fixed"
    price: float = 3.0
    diary: str = ""

    def run(self, problem, search):
        if self.diary:
            with open(self.diary, "a") as file:
                print(search.seed, file=file)
        search.try_decision({0: self.price + search.seed})


@dataclass(frozen=True)
class Stalling(bilevel.Strategy):
    """Like Fixed, but the first time that it meets one seed it writes down its process and waits to be killed."""

    name = "stalling"
    folder: str
    seed: int

    def run(self, problem, search):
        with open(Path(self.folder, "diary"), "a") as file:
            print(search.seed, file=file)
        if search.seed == self.seed and not (marker := Path(self.folder, "stalled")).exists():
            Path(self.folder, "draft").write_text(str(os.getpid()))
            Path(self.folder, "draft").replace(marker)
            time.sleep(300)
        search.try_decision({0: 1.0 + search.seed})


def wait_until(condition):
    for _ in range(6000):
        if found := condition():
            return found
        time.sleep(0.02)
    raise AssertionError("It never happened.")


def stalled_process(folder):
    wait_until((folder / "stalled").exists)
    return psutil.Process(int((folder / "stalled").read_text()))


def has_ended(process):
    try:
        return not process.is_running() or process.status() == psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return True


def made_run(status, objective=None, bound=None, seconds=1.0, found_at=None, reason="done"):
    if status not in list(bilevel.Status):
        return Run(status, reason, seconds)
    history = [
        {"event": event, "strategy": "", "seconds": when, "objective": objective, "bound": bound}
        for event, when in (("incumbent", found_at or seconds), ("end", seconds))
    ]
    result = bilevel.Result(bilevel.Status(status), objective, bound, None, None, history, reason, seconds, "")
    return Run(status, reason, seconds, result)


def made_study(table, sense="minimize", baseline=None, scale=1.0):
    """`table` is {problem: {strategy: a run, or a list with one for each seed}}."""
    study = Study(Settings(10.0, None, 1e-4, None, 1), {}, {}, [])
    for label, row in table.items():
        start = {} if baseline is None else {"baseline": "flat tariff", "baseline_key": "start"}
        study.problems[label] = Problem(label, {}, sense, "cost", scale, **start)
        for strategy, runs in row.items():
            study.strategies[strategy] = {}
            for seed, run in enumerate(runs if isinstance(runs, list) else [runs]):
                study.slots.append(PlannedRun(label, strategy, seed, f"run{len(study.slots)}"))
                study.runs[study.slots[-1].key] = run
    if baseline is not None:
        study.runs["start"] = made_run("feasible", baseline)
    return study
