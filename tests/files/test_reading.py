"""The three dialects, and the conventions of MPS."""

import gzip
import json
import subprocess
import sys
from math import inf

import pyomo.environ as pyo
import pytest
from files.samples import BY_NAME, BY_POSITION, IN_SECTIONS, INTERDICTION, KNAPSACK, MPS, described, edited

import bilevel

X, Y = "x[x]", "follower.y[y]"
MOORE_BARD = {
    X: (0, 10, True),
    Y: (0, 5, True),
    "follower.rows[a]": (-inf, 30, {X: -25, Y: 20}),
    "follower.rows[b]": (-inf, 10, {X: 1, Y: 2}),
    "follower.rows[c]": (-inf, 15, {X: 2, Y: -1}),
    "follower.rows[d]": (15, inf, {X: 2, Y: 10}),
    "objective": (pyo.minimize, {X: -1, Y: -10}),
    "follower.objective": (pyo.minimize, {Y: 1}),
}
CONTINUOUS = "".join(line for line in MPS.splitlines(keepends=True) if "MARKER" not in line)


@pytest.mark.parametrize(
    "aux",
    [
        BY_POSITION,
        BY_NAME,
        IN_SECTIONS,
        " ".join(BY_POSITION.split()),
        edited(BY_POSITION, "OS 1\n", ""),
        IN_SECTIONS.replace("CONSTRS", "CONSTR"),
        "N 1\nM 4\nOS 1\n@VARSBEGIN\ny 1\n@CONSTSBEGIN\na\nb\nc\nd\n",
        "N 1\nM 4\n@VARSBEGIN\ny 1\n@CONSTSBEGIN\na\nb\nc\nd\nOS 1\n",
    ],
)
def test_every_dialect_gives_the_same_model(read_texts, aux):
    assert described(read_texts(MPS, aux)) == MOORE_BARD


@pytest.mark.parametrize(
    "saved",
    [
        lambda text: gzip.compress(text.encode()),
        lambda text: text.encode("utf-8-sig"),
        lambda text: text.encode("utf-16"),
        lambda text: text.replace("\n", "\r\n"),
        lambda text: text.replace("\n", "\r"),
        lambda text: text.replace(" ", "\t"),
        lambda text: text.replace("\n", "  \n\n"),
        lambda text: text.rstrip(),
        lambda text: text + "\x1a",
    ],
)
def test_how_the_files_were_saved_does_not_matter(read_texts, saved):
    assert described(read_texts(saved(MPS), saved(IN_SECTIONS))) == MOORE_BARD


@pytest.mark.parametrize(
    ("old", "new"),
    [
        ("ROWS", "* 25 x ≥ 20 y - 30\nROWS"),
        ("NAME moore-bard\n", ""),
        (" L b\n", " N unused\n L b\n"),
        (" rhs a 30 b 10\n rhs c", " a 3e1 b 1.0D1\n c"),
        ("ROWS", "OBJSENSE\n MINIMIZE\nROWS"),
    ],
)
def test_other_spellings_of_the_mps_file(read_texts, old, new):
    assert described(read_texts(edited(MPS, old, new), BY_POSITION)) == MOORE_BARD


@pytest.mark.parametrize("sense", ["OBJSENSE\n    MAX\n", "OBJSENSE MAX\n", "OBJSENSE\nMAXIMIZE\n"])
def test_the_leaders_sense_and_constant(read_texts, sense):
    mps = edited(edited(MPS, "ROWS", sense + "ROWS"), "RHS\n", "RHS\n rhs goal -7\n")
    assert described(read_texts(mps, BY_NAME))["objective"] == (pyo.maximize, {X: -1, Y: -10, 1: 7})


@pytest.mark.parametrize("aux", [edited(BY_POSITION, "OS 1", "OS -1"), "@OBJSENSE\nMAX\n" + IN_SECTIONS])
def test_the_followers_sense(read_texts, aux):
    assert described(read_texts(MPS, aux))["follower.objective"] == (pyo.maximize, {Y: 1})


@pytest.mark.parametrize(
    ("mps", "bounds", "expected"),
    [
        (MPS, "", (0, 1, True)),
        (MPS, " LO limit x 2\n", (2, inf, True)),
        (MPS, " LO limit x 0\n", (0, inf, True)),
        (MPS, " PL limit x\n", (0, inf, True)),
        (MPS, " MI limit x\n", (-inf, inf, True)),
        (CONTINUOUS, "", (0, inf, False)),
        (CONTINUOUS, " BV limit x 0\n", (0, 1, True)),
        (CONTINUOUS, " BV x\n", (0, 1, True)),
        (CONTINUOUS, " UI limit x 1e+30\n", (0, inf, True)),
        (CONTINUOUS, " LI limit x -3\n", (-3, inf, True)),
        (CONTINUOUS, " UP limit x -3\n", (-inf, -3, False)),
        (CONTINUOUS, " FX limit x 2.5\n", (2.5, 2.5, False)),
        (CONTINUOUS, " FR limit x\n", (-inf, inf, False)),
    ],
)
def test_bounds(read_texts, mps, bounds, expected):
    assert described(read_texts(edited(mps, " UP limit x 10\n", bounds), BY_NAME))[X] == expected


@pytest.mark.parametrize(
    ("kind", "width", "expected"),
    [("L", 4, (6, 10)), ("L", -4, (6, 10)), ("G", -4, (10, 14)), ("E", 4, (10, 14)), ("E", -4, (6, 10))],
)
def test_ranges(read_texts, kind, width, expected):
    mps = edited(edited(MPS, " L b", f" {kind} b"), "BOUNDS", f"RANGES\n r b {width}\nBOUNDS")
    assert described(read_texts(mps, BY_POSITION))["follower.rows[b]"][:2] == expected


def test_unlisted_rows_are_the_leaders(read_texts):
    model = read_texts(MPS, "N 1 M 2 LC 1 LR 3 LR 1 LO 1")
    assert (list(model.rows), list(model.follower.rows)) == (["a", "c"], ["b", "d"])


def test_costs_follow_the_order_of_the_aux_file(read_texts):
    model = read_texts(MPS, "N 2 M 0 LC 1 LC 0 LO 3 LO 4")
    assert described(model)["follower.objective"][1] == {Y: 3, "follower.y[x]": 4}


def test_numbers_are_positions_unless_only_names_fit(read_texts):
    mps = MPS.replace(" x ", " 1 ").replace(" y ", " 0 ")
    assert list(read_texts(mps, "N 1 M 0 LC 1 LO 1").follower.y) == ["0"]
    assert list(read_texts(mps, "N 1 M 1 LC 1 LR a LO 1").follower.y) == ["1"]


def test_a_coefficient_too_small_to_keep_is_reported(read_texts):
    with pytest.warns(bilevel.BilevelWarning, match="line 12"):
        read_texts(edited(MPS, " x d 2", " x d 1e-13"), BY_NAME)
    assert described(read_texts(edited(MPS, " x d 2", " x d 1e-11"), BY_NAME))["follower.rows[d]"][2][X] == 1e-11


def test_interdiction_builds_the_leader(read_texts):
    model = read_texts(KNAPSACK, INTERDICTION)
    found = described(model)
    assert found["rows[budget]"] == (-inf, 1, {"x[tent]": 2, "x[rope]": 1, "x[lamp]": 1})
    assert found["follower.rows[link_rope]"] == (-inf, 1, {"x[rope]": 1, "follower.y[rope]": 1})
    assert bilevel.solve(model, "branch-and-cut").objective == 10
    assert bilevel.solve(read_texts(KNAPSACK, edited(INTERDICTION, "IB 1", "IB 2")), "branch-and-cut").objective == 6


def test_interdiction_keeps_the_two_objectives_apart(read_texts):
    found = described(read_texts(KNAPSACK, edited(INTERDICTION, "LO -6", "LO -1")))
    assert (found["objective"][1]["follower.y[tent]"], found["follower.objective"][1]["follower.y[tent]"]) == (6, -1)


def test_the_leader_opposes_an_interdicted_maximiser(read_texts):
    mps = edited(KNAPSACK.replace("loss -", "loss "), "ROWS", "OBJSENSE\n MAX\nROWS")
    assert described(read_texts(mps, INTERDICTION)) == described(read_texts(KNAPSACK, INTERDICTION))


@pytest.mark.parametrize(
    ("mps", "aux"), [("a.b.mps", "a.b.aux"), ("a.mps.gz", "a.aux.gz"), ("a.mps", "a.txt"), ("A.MPS", "A.AUX")]
)
def test_the_aux_file_is_found_beside_it(tmp_path, mps, aux):
    (tmp_path / mps).write_text(MPS)
    (tmp_path / aux).write_text(BY_NAME)
    assert described(bilevel.read(tmp_path / mps)) == MOORE_BARD


def test_an_aux_file_elsewhere(tmp_path):
    (tmp_path / "a.mps").write_text(MPS)
    (tmp_path / "split").write_text(BY_NAME)
    with pytest.raises(bilevel.BilevelError, match=r"Put 'a\.aux' beside it"):
        bilevel.read(tmp_path / "a.mps")
    assert described(bilevel.read(str(tmp_path / "a.mps"), aux=str(tmp_path / "split"))) == MOORE_BARD


def test_the_command_line_solves_a_file(tmp_path):
    (tmp_path / "a.mps").write_text(MPS)
    (tmp_path / "a.aux").write_text(IN_SECTIONS)
    command = [sys.executable, "-m", "bilevel", "solve", "a.mps", "--json"]
    result = json.loads(subprocess.run(command, cwd=tmp_path, capture_output=True, check=True).stdout)
    assert (result["status"], result["objective"]) == ("optimal", -22)
