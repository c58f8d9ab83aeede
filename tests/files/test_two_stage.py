"""SMPS: a core, a time and a stoch file."""

import gzip
from math import inf

import pyomo.environ as pyo
import pytest
from files.samples import described, edited
from files.test_malformed import mutations
from hypothesis import given, settings
from hypothesis import strategies as st

import bilevel
from bilevel.engine.plugins.targets import build

# A depot costs 3 a unit. Customers take all they can get, which earns the leader 4 a unit.
CORE = """\
NAME depot
ROWS
 N cost
 L land
 L stock
 L demand
COLUMNS
 m 'MARKER' 'INTORG'
 size cost 3 land 1
 size stock -1
 sold cost -4 stock 1
 sold demand 1
 m 'MARKER' 'INTEND'
RHS
 sides land 8 demand 4
BOUNDS
 UP b size 9
 UP b sold 9
ENDATA
"""
TIME = "TIME depot\nPERIODS LP\n size land FIRST\n sold stock SECOND\nLO 1\nOS -1\nENDATA\n"
STOCH = """\
STOCH depot
SCENARIOS DISCRETE
 SC low 'ROOT' 0.5 SECOND
  RHS demand 2
 SC high ROOT 0.5 SECOND
  sides demand 6
ENDATA
"""
X, LOW, HIGH = "x[size]", "follower[low].y[sold]", "follower[high].y[sold]"


@pytest.fixture(scope="module")
def read_set(tmp_path_factory):
    folder = tmp_path_factory.mktemp("set")

    def read(core=CORE, time=TIME, stoch=STOCH):
        for ending, content in (("mps", core), ("tim", time), ("sto", stoch)):
            (folder / f"case.{ending}").write_bytes(content.encode() if isinstance(content, str) else content)
        return bilevel.read(folder / "case.mps")

    return read


def test_each_scenario_is_a_follower(read_set):
    model = read_set()
    assert described(model) == {
        **dict.fromkeys((X, LOW, HIGH), (0, 9, True)),
        "rows[land]": (-inf, 8, {X: 1}),
        "follower[low].rows[stock]": (-inf, 0, {X: -1, LOW: 1}),
        "follower[high].rows[stock]": (-inf, 0, {X: -1, HIGH: 1}),
        "follower[low].rows[demand]": (-inf, 2, {LOW: 1}),
        "follower[high].rows[demand]": (-inf, 6, {HIGH: 1}),
        "objective": (pyo.minimize, {X: 3, LOW: -2, HIGH: -2}),
        "follower[low].objective": (pyo.maximize, {LOW: 1}),
        "follower[high].objective": (pyo.maximize, {HIGH: 1}),
    }
    result = bilevel.solve(model, "branch-and-cut")
    assert (result.status, result.objective, result.values[X]) == ("optimal", -2, 2)


def test_coefficients_costs_and_bounds_may_vary_and_are_inherited(read_set):
    stoch = edited(STOCH, "RHS demand 2", "size stock -2\n  sold cost -8 demand 3\n  UP b sold 5")
    found = described(read_set(stoch=edited(stoch, "high ROOT", "high low")))
    assert found["follower[high].rows[stock]"][2] == {X: -2, HIGH: 1}
    assert found["follower[high].rows[demand]"] == (-inf, 6, {HIGH: 3})
    assert (found[LOW], found["objective"][1][LOW]) == ((0, 5, True), -4)
    assert described(read_set(stoch=stoch))["follower[high].rows[stock]"][2] == {X: -1, HIGH: 1}


@pytest.mark.parametrize(("kind", "ranges", "limits"), [("E", "", (2, 2)), ("G", "RANGES\n r demand 3\n", (2, 5))])
def test_a_new_side_moves_both_limits(read_set, kind, ranges, limits):
    core = edited(edited(CORE, "L demand", f"{kind} demand"), "BOUNDS", ranges + "BOUNDS")
    assert described(read_set(core))["follower[low].rows[demand]"][:2] == limits


def test_without_costs_the_followers_share_the_leaders(read_set):
    found = described(read_set(time=edited(TIME, "LO 1\nOS -1\n", "")))
    assert found["follower[low].objective"] == (pyo.minimize, {LOW: -4})


def test_a_first_stage_row_with_answers_holds_in_every_scenario(read_set):
    found = described(read_set(edited(CORE, "sold demand 1", "sold demand 1 land 2")))
    assert found["coupling[high,land]"] == (-inf, 8, {X: 1, HIGH: 2}) and "coupling[low,land]" in found


def test_independent_parts_multiply(read_set):
    stoch = """INDEP DISCRETE\n RHS demand 2 SECOND 0.25\n RHS demand 6 SECOND 0.75\nBLOCKS DISCRETE
     BL b SECOND 0.5\n size stock -2\n sold cost -1\n BL b SECOND 0.5\n sold cost -5\nENDATA"""
    model = read_set(stoch=stoch)
    assert model.probability.extract_values() == {"S1": 0.125, "S2": 0.125, "S3": 0.375, "S4": 0.375}
    found = described(model)
    assert (found["follower[S4].rows[stock]"][2][X], found["follower[S4].rows[demand]"][1]) == (-2, 6)
    assert found["objective"][1]["follower[S4].y[sold]"] == -5 * 0.375


@pytest.mark.parametrize("target", ["a.cor", "a.TIM", "a.sto.gz"])
def test_any_file_of_the_set_is_a_target(tmp_path, read_set, target):
    (tmp_path / "a.cor").write_text(CORE)
    (tmp_path / "a.TIM").write_text(TIME, encoding="utf-16", newline="\r\n")
    with pytest.raises(bilevel.BilevelError, match=r"Put 'a\.sto' beside it"):
        build(tmp_path / "a.cor", {})
    (tmp_path / "a.sto.gz").write_bytes(gzip.compress(STOCH.encode()))
    assert described(build(tmp_path / target, {})) == described(read_set())


@pytest.mark.parametrize(
    ("file", "old", "new", "line", "words"),
    [
        ("tim", "PERIODS LP", "PERIODS EXPLICIT", 2, "explicit"),
        ("tim", " sold stock", " gone stock", 4, "no column 'gone'"),
        ("tim", " sold stock", " size stock", 4, "begins before"),
        ("tim", " sold stock SECOND\n", "", 6, "two periods"),
        ("tim", "LO 1", " sold demand THIRD", 5, "third period"),
        ("tim", "LO 1", "LO 1\nLO 2", 8, "1 columns, but the file lists 2"),
        ("tim", "OS -1", "OS 2", 6, "sense"),
        ("sto", "DISCRETE", "NORMAL", 2, "'NORMAL' cannot be read"),
        ("sto", "0.5", "0.4", 3, "add up to 0.9"),
        ("sto", "0.5", "-0.5", 3, "not a probability"),
        ("sto", "SC high", "SC low", 5, "declared twice"),
        ("sto", "high ROOT", "high middle", 5, "no scenario 'middle'"),
        ("sto", "RHS demand", "RHS land", 4, "first stage"),
        ("sto", "RHS demand", "size cost", 4, "first stage"),
        ("sto", "RHS demand", "RHS wish", 4, "no row 'wish'"),
        ("sto", "RHS demand", "gone demand", 4, "no column 'gone'"),
        ("sto", "demand 2", "demand 2 demand 3", 4, "second time"),
        ("sto", "demand 2", "demand 2,5", 4, "not a number"),
        ("sto", "ENDATA\n", "", 6, "without ENDATA"),
    ],
)
def test_faults(read_set, file, old, new, line, words):
    with pytest.raises(bilevel.BilevelError, match=rf"case\.{file}, line {line}: .*{words}"):
        read_set(time=edited(TIME, old, new)) if file == "tim" else read_set(stoch=edited(STOCH, old, new))


def test_too_many_scenarios_are_refused_before_they_are_made(read_set):
    places = ("RHS demand", "RHS stock", "size stock", "sold stock", "sold cost")
    lines = (f" {place} {value} SECOND 0.01\n" for place in places for value in range(100))
    with pytest.raises(bilevel.BilevelError, match="more than 20,000 scenarios"):
        read_set(stoch=f"INDEP DISCRETE\n{''.join(lines)}ENDATA")


@settings(max_examples=5 * settings.default.max_examples)
@given(st.data())
def test_a_mutated_file_gives_a_model_or_an_error_that_names_it(read_set, data):
    files, which = [CORE, TIME, STOCH], data.draw(st.integers(1, 2))
    files[which] = data.draw(mutations(files[which]))
    try:
        assert "objective" in described(read_set(*files))
    except bilevel.BilevelError as error:
        assert "case." in str(error) and len(str(error)) < 500
