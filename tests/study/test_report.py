import base64
import csv
import re
from html.parser import HTMLParser
from xml.etree import ElementTree

import pytest
from study.actors import made_run as run
from study.actors import made_study

from bilevel.study.reporting import figures, latex, report, tables, terminal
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
    assert len(images) == 4
    for source in images:
        assert ElementTree.fromstring(base64.b64decode(source.removeprefix("data:image/svg+xml;base64,"))) is not None
    ids = {f"#{attributes['id']}" for _, attributes in page.tags if "id" in attributes}
    assert all(a["href"] in ids or (folder / a["href"]).is_file() for tag, a in page.tags if tag == "a")


def test_the_page_shows_flags_failures_and_names_as_text(folder):
    text = " ".join(Page(folder / "report.html").text.split())
    for expected in (f"{NASTY} on q crashed 2 runs {NASTY}", "b (seed 0) claims a bound of -3", "Too big", "-5 to -4"):
        assert expected in text


def test_only_our_own_old_figures_are_removed(folder):
    names = {path.name for path in (folder / "figures").iterdir()}
    assert {"mine.svg", "profile-proof.pdf", "profile-best.svg"} <= names
    assert "convergence-7-gone.svg" not in names


def test_the_csv_holds_no_formula_and_keeps_negative_numbers(folder):
    first = next(csv.DictReader((folder / "results.csv").read_text().splitlines()))
    assert (first["problem"], first["strategy"], first["objective"]) == (f"'{NASTY}", f"'{NASTY}", "-5")


def test_latex_is_escaped_and_rectangular(folder):
    text = (folder / "results.tex").read_text()
    assert r"\$\textbackslash{}nope\$ \& 100\% \_\{a\} {[}1]" in text and "$-$4.5" in text
    assert {len(re.findall(r"(?<!\\)&", line)) for line in text.splitlines() if line.endswith(r"\\")} == {6}


def test_a_long_table_breaks_across_pages(tmp_path):
    scores = score(made_study({str(k): {"a": run("optimal", k, k)} for k in range(50)}))
    latex.write_table(tables.long_table(scores), tmp_path / "long.tex")
    assert r"\begin{longtable}" in (tmp_path / "long.tex").read_text()
    assert len(report.worth_drawing(scores.boards)) == report.MOST_PROBLEMS_DRAWN


def test_a_profile_steps_at_each_ratio():
    times = {"p": (1, 2), "q": (8, 2), "r": (1, None), "s": (1, 1)}
    table = {
        label: {name: run("optimal", 0, 0, t) if t else run("unknown") for name, t in zip("ab", pair, strict=True)}
        for label, pair in times.items()
    }
    (axes,) = figures.performance_profile(score(made_study(table)), lambda s: s.seconds_to_proof, "a proof").axes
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
