import base64
import csv
import re
import shutil
import subprocess
from dataclasses import replace
from html.parser import HTMLParser
from xml.etree import ElementTree

import pytest
from matplotlib.figure import Figure
from study.actors import made_run as run
from study.actors import made_study

import bilevel
from bilevel.study.reporting import convergence, latex, profiles, report, tables, terminal
from bilevel.study.reporting.criteria import evidence
from bilevel.study.reporting.scores import score

NASTY = r"=<script>x</script> $\nope$ & 100% _{a} [1]"


class Page(HTMLParser):
    def __init__(self, path):
        super().__init__()
        self.tags, self.text = [], ""
        self.feed(path.read_text(encoding="utf-8"))

    def handle_starttag(self, tag, attributes):
        self.tags.append((tag, dict(attributes)))

    def handle_data(self, data):
        self.text += data


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    folder = tmp_path_factory.mktemp("report")
    (folder / "figures").mkdir()
    for name in ("convergence-7-gone.svg", "mine.svg"):
        (folder / "figures" / name).write_text("")
    table = {
        NASTY: {NASTY: [run("optimal", -5, -5), run("feasible", -4)], "b": [run("optimal", -3, -3), run("unknown")]},
        "q": {
            NASTY: [run("crashed", reason=NASTY)] * 2,
            "b": [run("infeasible"), run("unsupported", reason="Too big")],
        },
    }
    report.write_report(score(made_study(table)), folder)
    return folder


def test_the_page_needs_nothing_else_and_its_links_lead_somewhere(folder):
    page = Page(folder / "report.html")
    assert not {"script", "iframe", "object"} & {tag for tag, _ in page.tags}
    assert not re.search(r"https?:|url\(|@import", page.text)
    images = [attributes["src"] for tag, attributes in page.tags if tag == "img"]
    assert len(images) == 6
    for source in images:
        assert ElementTree.fromstring(base64.b64decode(source.removeprefix("data:image/svg+xml;base64,"))) is not None
    ids = {f"#{attributes['id']}" for _, attributes in page.tags if "id" in attributes}
    assert all(a["href"] in ids or (folder / a["href"]).is_file() for tag, a in page.tags if tag == "a")


def test_the_page_shows_flags_failures_and_names_as_text(folder):
    text = " ".join(Page(folder / "report.html").text.split())
    for expected in (
        f"{NASTY} on q crashed 2 runs {NASTY}",
        "b (seed 0) claims a bound of -3",
        "Too big",
        "5.00% to 15.0%",
    ):
        assert expected in text


def test_only_our_own_old_figures_are_removed(folder):
    names = {path.name for path in (folder / "figures").iterdir()}
    assert {"mine.svg", "profile-proof.pdf", "profile-best.svg"} <= names
    assert "convergence-7-gone.svg" not in names


def test_the_csv_holds_no_formula_and_keeps_negative_numbers(folder):
    first = next(csv.DictReader((folder / "results.csv").read_text().splitlines()))
    assert (first["problem"], first["strategy"], first["objective"]) == (f"'{NASTY}", f"'{NASTY}", "-5")


def test_latex_is_escaped_and_says_what_its_numbers_are(folder):
    text = (folder / "results.tex").read_text()
    text = text.replace(r"\allowbreak{}", "")
    assert r"\$\textbackslash{}nope\$ \& 100\% \_\{a\} {[}1]" in text and "$-$4.5" in text
    assert "medians over 2 seeds" in text and "at most 10 s" in text


@pytest.mark.slow
@pytest.mark.skipif(not shutil.which("pdflatex"), reason="needs TeX")
@pytest.mark.parametrize("problems", [1, 2, 12])
def test_the_tables_compile_within_the_text_width(tmp_path, problems):
    names = ["differential-evolution (population=100, crossover=0.9)", "tariff-decomposition", "W" * 40, NASTY, "kkt"]
    measures = {"Peak load": 1234567.8, "The largest rise in any customer's bill": -0.0123456}
    runs = [run("optimal", -1234567.891, -1234567.9, 1234.5), run("out-of-memory"), run("feasible", -1200000.5)]
    runs = [replace(one, cpu_seconds=1234.5, evaluations=12345678, measures=measures) for one in runs]
    table = {f"{k} {NASTY} {'m' * 90}": dict.fromkeys(names, runs) for k in range(problems)}
    scores = score(made_study(table, baseline=-1e6))
    files = [name for name in report._write_tables(scores, evidence(scores), tmp_path) if name.endswith(".tex")]
    body = "\n\n".join(rf"\input{{{name}}}" for name in files)
    preamble = r"\documentclass{article}\usepackage{booktabs,longtable}"
    (tmp_path / "paper.tex").write_text(rf"{preamble}\begin{{document}}{body}\end{{document}}")
    done = subprocess.run(["pdflatex", "-interaction=nonstopmode", "paper"], cwd=tmp_path, capture_output=True)
    log = (tmp_path / "paper.log").read_text(errors="replace")
    assert done.returncode == 0 and re.findall(r"Overfull \\hbox.*", log) == []


def with_history(steps, bounds=()):
    """A feasible run whose incumbents are (evaluations, value) pairs, at 100 evaluations a second."""
    events = [(count, value, None) for count, value in steps] + [(count, steps[-1][1], b) for count, b in bounds]
    history = [
        {"event": "incumbent", "seconds": count / 100, "evaluations": count, "objective": value, "bound": bound}
        for count, value, bound in events
    ]
    made = run("feasible", steps[-1][1], history[-1]["bound"])
    return replace(made, result=replace(made.result, history=history), evaluations=history[-1]["evaluations"])


def test_convergence_is_the_median_over_all_seeds_with_failures_as_the_worst():
    seeds = [with_history([(10, 9), (30, 5)]), with_history([(20, 8), (40, 7)]), run("crashed")]
    scores = score(made_study({"p": {"a": seeds, "exact": [with_history([(1, 5)], [(2, 5)])] * 3}}))
    (axes,) = convergence.value_curves(scores, scores.problems[0], "evaluations").axes
    assert [line.get_xydata().tolist() for line in axes.lines] == [[[20, 9], [30, 8], [40, 7]]]
    (band,) = axes.collections
    assert band.get_paths()[0].vertices[:, 1].max() == axes.get_ylim()[1]


def test_neither_an_early_weak_bound_nor_a_poor_first_point_flattens_convergence():
    one = with_history([(1, 1000), (2, 104), (3, 100)], [(4, -5000), (5, 99)])
    scores = score(made_study({"p": {"a": one}}, baseline=105))
    low, high = convergence.value_curves(scores, scores.problems[0], "seconds").axes[0].get_ylim()
    assert 95 < low < 99 and 105 < high < 110
    shown = with_history([(1, 104), (3, 100)], [(4, -300), (5, 99)]).result
    low, high = bilevel.plot_convergence(replace(shown, strategy="a"), Figure().subplots()).get_ylim()
    assert 95 < low < 99 and 104 < high < 110


def test_the_quality_profile_lifts_a_heuristic_and_never_counts_a_failure():
    values = {"p": 100, "q": 101, "r": 110, "s": None}
    table = {
        label: {"exact": run("optimal", 100, 100), "heuristic": run("feasible", value) if value else run("crashed")}
        for label, value in values.items()
    }
    _, heuristic = profiles.quality_profile(score(made_study(table))).axes[0].lines
    assert heuristic.get_xdata()[:-1] == pytest.approx([1e-4, 1 / 101, 10 / 110])
    assert list(heuristic.get_ydata()) == [0.25, 0.5, 0.75, 0.75]


def test_a_long_table_breaks_across_pages(tmp_path):
    scores = score(made_study({str(k): {"a": run("optimal", k, k)} for k in range(50)}))
    latex.write_table(tables.long_table(scores), tmp_path / "long.tex")
    assert r"\begin{longtable}" in (tmp_path / "long.tex").read_text()
    assert len(report.worth_drawing(scores.problems)) == report.MOST_PROBLEMS_DRAWN


def test_a_profile_steps_at_each_ratio():
    times = {"p": (1, 2), "q": (8, 2), "r": (1, None), "s": (1, 1)}
    table = {
        label: {name: run("optimal", 0, 0, t) if t else run("unknown") for name, t in zip("ab", pair, strict=True)}
        for label, pair in times.items()
    }
    (axes,) = profiles.performance_profile(score(made_study(table)), lambda s: s.seconds_to_proof, "a proof").axes
    assert [line.get_xydata()[:-1].tolist() for line in axes.lines] == [[[1, 0.75], [4, 1]], [[1, 0.5], [2, 0.75]]]


@pytest.mark.parametrize("problems", [["energy-pricing"], ["energy-pricing", "knapsack-interdiction"]])
def test_names_stay_whole_in_a_terminal_of_80_columns(problems, monkeypatch, capsys, tmp_path):
    monkeypatch.setattr(terminal, "_WIDTH_OF_A_LOG", 80)
    row = {"tariff-decomposition": run("optimal", 71935.74, 71935.73), "kkt": run("feasible", 72013.4, seconds=14.6)}
    terminal.show(score(made_study(dict.fromkeys(problems, row), baseline=72132.66)), tmp_path)
    lines = [line.split()[:3] for line in capsys.readouterr().out.splitlines()]
    assert lines.count(["tariff-decomposition", "optimal", "71,935.74"]) == len(problems)
    assert lines.count(["kkt", "feasible", "72,013.40"]) == len(problems)


@pytest.mark.parametrize("finished", [0, 1])
def test_an_unfinished_study_says_so(tmp_path, finished):
    study = made_study({label: {"a": run("unknown"), "b": run("unknown")} for label in "pq"})
    study.runs = dict(list(study.runs.items())[:finished])
    report.write_report(score(study), tmp_path)
    assert f"Unfinished: {4 - finished} runs to go" in Page(tmp_path / "report.html").text
