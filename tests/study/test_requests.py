import math
import random
import re
from pathlib import Path

import numpy as np
import pytest
from study.actors import MARKET, Fixed, market

import bilevel
from bilevel.cli.comparing import parse_sweeps
from bilevel.study.planning.request import build_request
from bilevel.study.planning.settings import megabytes

EXAMPLE = Path(__file__).parents[2] / "examples" / "study.toml"


@pytest.mark.parametrize(
    ("pairs", "values"),
    [
        (["n=1,2", "n=5"], [1, 2, 5]),
        (["n=1..3,7"], [1, 2, 3, 7]),
        (["n=[1,2],(3,4)"], [[1, 2], (3, 4)]),
        (["n='a,b',c,true"], ["a,b", "c", True]),
        (["n=../data"], ["../data"]),
    ],
)
def test_sweeps_on_the_command_line(pairs, values):
    assert parse_sweeps(pairs, "--set") == {"n": values}


def test_memory_sizes():
    assert list(map(megabytes, ("4GB", "1.5 GiB", "500mb", 300))) == [4096, 1536, 500, 300]


def labels(entries):
    return [entry.label for entry in entries]


def test_labels_show_only_what_tells_entries_apart(tmp_path):
    files = [tmp_path / folder / "shop.py" for folder in "ab"]
    for file in files:
        file.parent.mkdir()
        file.write_text(MARKET)
    request = build_request(
        [*files, files[0], market(1), market(2), ("energy-pricing", {"periods": 4, "scenario": [1, 2]})],
        ["kkt", "kkt", Fixed(), Fixed(price=2), "iterative-cuts"],
        options={"tangents": np.array([0, 5])},
    )
    scenarios = ["energy-pricing (scenario=1)", "energy-pricing (scenario=2)"]
    assert labels(request.problems) == [*map(str, files), "market", "market #2", *scenarios]
    tangents = ["iterative-cuts (tangents=0)", "iterative-cuts (tangents=5)"]
    assert labels(request.strategies) == ["kkt", "fixed", "fixed (price=2)", *tangents]


def test_the_default_is_every_strategy_but_auto():
    found = labels(build_request(market(), None).strategies)
    assert "kkt" in found and "auto" not in found


STUDY = """
time-limit = 5
seeds = [3, 4]
out = "results"
strategies = ["kkt", {name = "iterative-cuts", label = "rough", options = {tangents = 2}}]

[[problems]]
target = "shop.py"
parameters = {table = "*.csv", worth = 8}
"""


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
def test_a_study_files_paths_start_from_its_folder_and_arguments_win(tmp_path, encoding):
    for name in ("shop.py", "a.csv", "b.csv"):
        (tmp_path / name).write_text("")
    (tmp_path / "study.toml").write_text(STUDY, encoding, newline="\r\n")
    request = build_request(tmp_path / "study.toml", None, gap=0.01)
    assert (request.settings.time_limit, request.settings.gap, request.seeds) == (5, 0.01, (3, 4))
    assert request.out == tmp_path / "results"
    assert labels(request.problems) == ["shop (table=a.csv)", "shop (table=b.csv)"]
    assert request.problems[0].values == {"table": str(tmp_path / "a.csv"), "worth": 8}
    assert [(e.label, e.values) for e in request.strategies] == [("kkt", {}), ("rough", {"tangents": 2})]
    request = build_request([str(tmp_path / "study.toml")], "kkt", time_limit=math.inf, parameters={"worth": 6})
    assert (request.settings.time_limit, labels(request.strategies)) == (None, ["kkt"])
    assert request.problems[0].values["worth"] == 6


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("problems = [", "not valid TOML"),
        ("", "no problem"),
        ("problem = 'textbook'", "Did you mean 'problems'"),
        ("problems = [1]", 'needs target = "..."'),
        ("problems = 'absent.mps'", "no file or folder"),
        ("[[problems]]\ntarget = 'energy-pricing'\nseeds = 2", "Move it above"),
        ("[[problems]]\ntarget = 'energy-pricing'\nparameters = 2", "must be a dict"),
        ("problems = 'energy-pricing'\nparameters = {periods = []}", "empty list"),
        ("problems = 'energy-pricing'\nseeds = [-1]", "A seed must be"),
        ("problems = 'energy-pricing'\nstrategies = []", "no strategy"),
        ("problems = 'energy-pricing'\ntime_limit = '5'", "time limit"),
        ("problems = 'energy-pricing'\nout = 1", "out must be"),
        ("problems = 'energy-pricing'\nsolver = ['scip']", "Unknown solver"),
        ("problems = 'energy-pricing'\nout = \"\\u0000\"", "out must be"),
        ("problems = 'energy-pricing'\njobs = 5000", "at most 1,024"),
        ("[[problems]]\ntarget = 'textbook'\nbest_known = nan", "best_known must be a finite number"),
        (
            "[[problems]]\ntarget = 'energy-pricing'\nbound = 1\nparameters = {scenario = [1, 2]}",
            "belong to one problem",
        ),
        ("format_version = 2", "Upgrade"),
        ("format_version = '1'", "must be a whole number"),
        ("seeds =\xc2\xa02", "non-breaking spaces"),
        ("# caf\xe9", "line 1, is not UTF-8"),
    ],
)
def test_a_wrong_study_file_is_named_with_the_fault(tmp_path, text, message):
    (tmp_path / "study.toml").write_text(text, "latin-1")
    with pytest.raises(bilevel.InputError, match=r"study\.toml") as refusal:
        bilevel.compare(tmp_path / "study.toml")
    assert message in str(refusal.value)


@pytest.mark.parametrize(
    ("arguments", "keywords", "message"),
    [
        ((42, "kkt"), {}, "A problem is a name"),
        ((market, 42), {}, "A strategy is a name"),
        ((market(), "kkt"), {"parameters": {"worth": 1}}, "already built"),
        ((market, "kkt"), {"parameters": {"worth": range(10**12)}}, "at most 100,000"),
        ((["a.toml", market], "kkt"), {}, "give it alone"),
    ],
)
def test_wrong_arguments(arguments, keywords, message):
    with pytest.raises(bilevel.InputError, match=message):
        bilevel.compare(*arguments, **keywords)


def test_the_example_study_is_valid():
    request = build_request(EXAMPLE, None)
    assert (len(request.problems), len(request.strategies), request.seeds) == (5, 3, (0, 1))


def test_known_values_hold_only_for_the_problems_as_the_file_states_them(tmp_path):
    file = tmp_path / "study.toml"
    file.write_text(
        "problems = [{target = 'energy-pricing', label = 'a-1', best_known = 7, bound = 8}, "
        "{target = 'energy-pricing', label = 'b-1'}]"
    )
    (kept,) = build_request(file, "kkt", only="a-*", pessimistic=False, parameters={}).problems
    assert (kept.label, kept.reference) == ("a-1", (7, 8))
    for change in ({"pessimistic": True}, {"parameters": {"periods": 2}}):
        assert build_request(file, "kkt", **change).problems[0].reference == (None, None)


def mutants(text):
    """Each value swapped for each odd one, then seeded damage to the bytes."""
    odd = ["nan", "true", "-1", "0", "9" * 30, '""', '"\\u0000"', '"*"', "[]", "[[]]", "{}", "[{}]", "1979-05-27"]
    for value in re.finditer(r'(?<== )("[^"]*"|\d+|\[.*?\]|\{.*\})', text):
        yield from ((text[: value.start()] + other + text[value.end() :]).encode() for other in odd)
    generator = random.Random(0)
    for _ in range(300):
        damaged, at = bytearray(text.encode()), generator.randrange(len(text))
        damaged[at : at + generator.randint(0, 5)] = generator.choices(
            b'[]{}",=.\n0a-\xff\0', k=generator.randint(0, 2)
        )
        yield damaged


def test_a_mutated_study_file_is_read_or_refused_by_name(tmp_path):
    file, accepted = tmp_path / "mutant.toml", []
    more = 'gap = 0.01\njobs = 1\nthreads = 1\nsolver = "scip"\nmemory_limit = "4GB"\noptions = {}\n'
    for content in mutants(more + EXAMPLE.read_text()):
        file.write_bytes(content)
        try:
            request = build_request(file, None)
        except bilevel.InputError as refusal:
            assert "mutant.toml" in str(refusal), content
            accepted.append(False)
        else:
            assert request.problems and request.strategies and request.seeds and 0 <= request.settings.gap < 1
            accepted.append(True)
    assert any(accepted) and not all(accepted)
