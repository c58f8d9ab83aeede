import json
import os
import runpy
import shutil
import signal
import subprocess
import sys
import time
from dataclasses import dataclass
from pathlib import Path
from types import SimpleNamespace

import pytest
from study.actors import MARKET, Fixed, has_ended, indifferent_plant, market, revenue, stalled_process, wait_until

import bilevel
import bilevel.study
from bilevel.study.reporting.report import write_report
from bilevel.study.reporting.scores import score
from bilevel.study.storing.store import Store

HERE = Path(__file__).parent
# No __main__ guard, a strategy of its own, and a model from a neighbouring file.
SCRIPT = """
import os, bilevel, bilevel.study.reporting.report
from market import build
from study.actors import Stalling

class Mine(Stalling):
    name = "mine"

bilevel.study.reporting.report.write_report = lambda *_: None
bilevel.compare(build(), Mine(folder=os.path.abspath("notes"), seed=3), seeds=6, out="out").to_csv("table.csv")
"""


def stored(folder):
    return {path.name: (path.stat().st_mtime_ns, path.read_bytes()) for path in (folder / "runs").glob("[!.]*.json")}


def test_a_study_that_is_interrupted_or_killed_halfway_loses_and_repeats_nothing(
    tmp_path, warm, no_report, monkeypatch
):
    (tmp_path / "market.py").write_text(MARKET)
    (tmp_path / "script.py").write_text(SCRIPT)
    (notes := tmp_path / "notes").mkdir()
    environment = os.environ | {"PYTHONPATH": str(HERE.parent), "TMPDIR": str(scratch := tmp_path / "scratch")}
    scratch.mkdir()

    def start():
        return subprocess.Popen(
            [sys.executable, "script.py"],
            cwd=tmp_path,
            env=environment,
            start_new_session=True,
            preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),
        )

    halfway = None
    for ending in (signal.SIGKILL, signal.SIGINT):
        (notes / "stalled").unlink(missing_ok=True)
        with start() as study:
            try:
                run = stalled_process(notes)
                launcher = run.parent()
            finally:
                os.killpg(study.pid, ending)
        wait_until(lambda: has_ended(run) and has_ended(launcher))  # noqa: B023
        assert list(scratch.iterdir()) == []
        halfway = halfway or stored(tmp_path / "out")
        assert stored(tmp_path / "out") == halfway
        assert bilevel.study.load(tmp_path / "out").seed.to_list() == [0, 1, 2]

    monkeypatch.chdir(tmp_path)
    monkeypatch.syspath_prepend(tmp_path)
    runpy.run_path("script.py", run_name="__main__")
    del sys.modules["market"]
    assert (notes / "diary").read_text().split() == ["0", "1", "2", "3", "3", "3", "4", "5"]
    assert stored(tmp_path / "out").items() > halfway.items()
    assert bilevel.study.load(tmp_path / "out").objective.to_list() == pytest.approx([revenue(p) for p in range(1, 7)])


@pytest.fixture
def again(warm, no_report, tmp_path):
    """Runs a study in one folder. Returns its table, and how many runs it made."""

    def run(*arguments, **keywords):
        before = stored(tmp_path / "out")
        table = bilevel.compare(*arguments, out=tmp_path / "out", **keywords)
        return table, len(stored(tmp_path / "out").items() - before.items())

    return run


def test_only_what_is_missing_runs(again, tmp_path):
    diary = Fixed(diary=str(tmp_path / "diary"))
    first, made = again(market(), diary, seeds=2)
    assert made == 2
    second, made = again({"renamed": market()}, [diary, "kkt"], seeds=3)
    assert made == 4
    assert (tmp_path / "diary").read_text().split() == ["0", "1", "2"]
    assert second[second.strategy == "fixed"].seconds.to_list()[:2] == first.seconds.to_list()
    assert again(market(), ["kkt", diary], seeds=3)[1] == 0


def test_a_model_with_attached_data_and_hints_resumes(again):
    arguments = ("energy-pricing", "iterative-cuts")
    keywords = {"parameters": {"periods": 2}, "options": {"max_iterations": 1}}
    assert [again(*arguments, **keywords)[1] for _ in range(2)] == [2, 0]


@pytest.mark.parametrize(
    "change",
    [
        *({"time_limit": 30}, {"gap": 0.01}, {"solver": "scip"}, {"memory_limit": "2GB"}),
        *({"options": {"price": 4}}, {"workers": 2}, {"pessimistic": True}, {"max_evaluations": 9}),
    ],
    ids=str,
)
@pytest.mark.filterwarnings("ignore:The jobs ask for")
def test_a_changed_setting_is_not_answered_from_the_store(again, change):
    assert [again(market(), Fixed, **keywords)[1] for keywords in ({}, change, {}, change)] == [1, 1, 0, 0]


def test_the_two_rules_for_ties_share_a_folder_and_never_a_run(again, tmp_path):
    hopeful, _ = again(indifferent_plant(), "kkt")
    wary, made = again(indifferent_plant(), "kkt", pessimistic=True)
    assert [(t.objective[0], t.baseline[0], t.pessimistic[0]) for t in (hopeful, wary)] == [(6, 3, False), (2, 1, True)]
    assert made == 2 and wary.result[0].pessimistic
    assert bilevel.study.load(tmp_path / "out").objective.to_list() == [2]

    source, target = (tmp_path / "out" / "runs" / f"{table.run[0]}.json" for table in (hopeful, wary))
    target.write_text(json.dumps(json.loads(source.read_text()) | {"key": wary.run[0]}))
    with pytest.warns(bilevel.BilevelWarning, match="rule for ties"):
        assert again(indifferent_plant(), "kkt", pessimistic=True)[0].objective[0] == 2


def test_a_changed_file_is_not_answered_from_the_store(again, tmp_path):
    source = f"import pathlib, bonus\n{MARKET}\nplain = build\n"
    source += "def build(): return plain(bonus.EXTRA + float((pathlib.Path(__file__).parent / 'worth').read_text()))"
    files = {"shop.py": source, "bonus.py": "EXTRA = 0", "worth": "9"}
    changes = [({}, 9, 1), ({}, 9, 0), ({"worth": "8"}, 8, 1), ({"bonus.py": "EXTRA = 2.0"}, 10, 1)]
    changes += [({"shop.py": source + " # only a comment"}, 10, 1), ({}, 10, 0)]
    for change, worth, runs in changes:
        files |= change
        for name, text in files.items():
            (tmp_path / name).write_text(text)
        table, made = again(tmp_path / "shop.py", Fixed)
        assert (table.objective[0], made) == (pytest.approx(revenue(3, worth)), runs)


def test_a_changed_file_named_by_an_option_is_not_answered_from_the_store(again, tmp_path):
    @dataclass
    class FromFile(bilevel.Strategy):
        file: Path

        def run(self, problem, search):
            search.try_decision({0: float(self.file.read_text())})

    for price, runs in ((2, 1), (2, 0), (4, 1)):
        (tmp_path / "price").write_text(str(price))
        table, made = again(market(), FromFile(tmp_path / "price"))
        assert (table.objective[0], made) == (pytest.approx(revenue(price)), runs)


def test_a_changed_strategy_is_not_answered_from_the_store(again):
    cell = """
import bilevel
STEP = 1
def price(): return 2 + STEP
class Mine(bilevel.Strategy):
    def run(self, problem, search): search.try_decision({0: price() * 1})
"""
    edits = [("", "", 3, 1), ("STEP = 1", "# moved\nSTEP = 1", 3, 0), ("STEP = 1", "STEP = 2", 4, 1)]
    for old, new, price, runs in [*edits, ("2 + STEP", "2 - STEP", 1, 1), ("* 1", "* 2", 6, 1)]:
        exec(compile(cell.replace(old, new), f"cell-{new}", "exec"), names := {"__name__": "__main__"})
        table, made = again(market(), names["Mine"])
        assert (table.objective[0], made) == (pytest.approx(revenue(price)), runs)


def test_failures_are_kept_until_they_are_redone(again):
    strategies = [Fixed, Fixed(price=float("nan"), diary=os.path.join(os.devnull, "impossible"))]
    assert again(market(), strategies)[0].status.to_list() == ["feasible", "crashed"]
    assert [again(market(), strategies, redo=redo)[1] for redo in (None, "failed", "all")] == [0, 1, 2]


@pytest.mark.filterwarnings("ignore:The jobs ask for")
def test_a_run_that_broke_its_share_of_memory_runs_again_with_fewer_jobs(again, monkeypatch):
    class Hungry(bilevel.Strategy):
        def run(self, problem, search):
            self.kept = b"x" * 450 * 2**20
            time.sleep(1)

    monkeypatch.setattr("psutil.virtual_memory", lambda: SimpleNamespace(total=2000 * 2**20))
    outcomes = [again(market(), Hungry, jobs=jobs) for jobs in (4, 4, 1)]
    assert [(t.status[0], made) for t, made in outcomes] == [("out-of-memory", 1), ("out-of-memory", 0), ("unknown", 1)]


def test_a_run_holds_what_is_needed_to_trust_it_and_a_damaged_one_runs_again(again, tmp_path):
    table, _ = again(market(), Fixed, seeds=[2])
    path = tmp_path / "out" / "runs" / f"{table.run[0]}.json"
    data = json.loads(text := path.read_text())
    assert (data["format_version"], data["seed"]) == (3, 2)
    assert bilevel.Result.from_dict(data["result"]).values == pytest.approx({"price": 5, "buyer.amount": 2})
    assert data["versions"]["bilevel"] == bilevel.__version__ and data["machine"]["cores"] == os.cpu_count()
    wrong_history = data | {"result": data["result"] | {"history": [{"event": 1}]}}
    for damaged in (text[:100], "[]", *map(json.dumps, (data | {"seconds": "1"}, data | {"key": ""}, wrong_history))):
        path.write_text(damaged)
        with pytest.warns(bilevel.BilevelWarning, match="damaged"):
            assert again(market(), Fixed, seeds=[2])[1] == 1


@pytest.mark.parametrize(
    ("content", "message"),
    [('{"format": "bilevel-study", "format_version": 4}', "Upgrade bilevel"), ('{"mine": 1}', "not written by")],
)
def test_a_foreign_study_file_is_left_alone(tmp_path, content, message):
    (tmp_path / "study.json").write_text(content)
    with pytest.raises(bilevel.InputError, match=message):
        bilevel.compare(market(), Fixed, out=tmp_path)
    assert (tmp_path / "study.json").read_text() == content


def test_a_study_of_format_version_1_opens(tmp_path):
    folder = shutil.copytree(HERE / "version_1", tmp_path / "study")
    table = bilevel.study.load(folder).set_index("strategy")
    assert table.status.to_dict() == {"kkt": "optimal", "fixed": "feasible", "lying": "rejected", "failing": "crashed"}
    assert table.objective.dropna().to_dict() == pytest.approx({"kkt": 10.125, "fixed": 9}, rel=1e-4)
    assert not table.pessimistic.any() and set(table.workers) == {1}
    assert not any(result.pessimistic for result in table.result.dropna())
    assert table.baseline.to_list() == pytest.approx([7] * 4)
    write_report(score(Store(folder).load_study()), folder)
    page = (folder / "report.html").read_text()
    assert "kkt proves 10.125 optimal" in page
    assert "Rejected points" in page and "but could get" in page and "RuntimeError: no luck" in page


@pytest.mark.parametrize("version", [2, 3])
def test_a_study_of_a_later_format_opens_and_reports(tmp_path, version):
    source = HERE / "version_3" if version == 3 else HERE.parent / "released" / "0959f8e" / "stored" / "study"
    folder = shutil.copytree(source, tmp_path / "study")
    assert json.loads((folder / "study.json").read_text())["format_version"] == version
    table = bilevel.study.load(folder)
    if version == 2:
        assert table.cpu_seconds.isna().all() and table.evaluations.isna().all() and set(table.options) == {""}
    else:
        (row,) = table.to_dict("records")
        assert (row["evaluations"], row["best_known"], row["measure_Amount sold"]) == (1, 10.125, 3)
        assert row["cpu_seconds"] > 0 and json.loads(row["options"]) == {"price": 3}
    write_report(score(Store(folder).load_study()), folder)
    assert "Solution quality" in (folder / "report.html").read_text()


@pytest.mark.parametrize(
    "damage",
    [
        lambda data: data["runs"][0].update(key="../../elsewhere"),
        lambda data: data["runs"][0].update(problem="stranger"),
        lambda data: data["problems"][0].update(scale=0),
        lambda data: data["settings"].update(gap="small"),
        lambda data: data.update(problems=[], runs=[]),
        lambda data: data.pop("strategies"),
    ],
)
def test_a_damaged_plan_is_refused(tmp_path, damage):
    damage(data := json.loads((HERE / "version_1" / "study.json").read_text()))
    (tmp_path / "study.json").write_text(json.dumps(data))
    with pytest.raises(bilevel.InputError, match=r"study\.json' is damaged"):
        bilevel.study.load(tmp_path)
