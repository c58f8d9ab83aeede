"""A bad file is refused with its line."""

import gzip
import warnings

import pytest
from files.samples import BY_NAME, BY_POSITION, IN_SECTIONS, INTERDICTION, KNAPSACK, MPS, described, edited
from hypothesis import given, settings
from hypothesis import strategies as st

import bilevel
from bilevel.files import mps_file, text


@pytest.mark.parametrize(
    ("old", "new", "line", "words"),
    [
        ("NAME moore-bard", "# a title", 1, "expected a section"),
        ("ROWS", "OBJSENSE\n UP\nROWS", 3, "MIN or MAX"),
        (" L b", " Q b", 5, "N, L, G or E"),
        (" L b", " L a", 5, "declared twice"),
        (" x d 2", " x e 2", 12, "no row 'e'"),
        (" x d 2", " x d 2,5", 12, "'2,5' is not a number"),
        (" x d 2", " x d nan", 12, "not a number"),
        (" x d 2", " x d 1e30", 12, "too large"),
        (" x d 2", " x d", 12, "pairs of row and number"),
        (" x d 2", " x a 2", 12, "second entry"),
        (" y d 10", " y d 10\n x d 2", 16, "began earlier"),
        ("'INTEND'", "'INTORG'", 16, "must be 'INTEND'"),
        (" rhs c 15", " other c 15", 19, "second set"),
        ("d 15", "d 1e30", 19, "finite right-hand side"),
        ("BOUNDS", "RANGES\n r goal 1\nBOUNDS", 21, "cannot have a range"),
        ("BOUNDS", "RHS", 20, "second RHS"),
        ("BOUNDS", "QUADOBJ", 20, "Pyomo model"),
        ("UP limit x", "SC limit x", 21, "type 'SC'"),
        ("UP limit x", "UP limit z", 21, "no column 'z'"),
        ("UP limit y", "UP limit x", 22, "different bound"),
        ("UP limit x 10", "LO limit x inf", 21, "no finite value"),
        ("ENDATA\n", "", 22, "without ENDATA"),
    ],
)
def test_mps_faults(read_texts, old, new, line, words):
    with pytest.raises(bilevel.BilevelError, match=rf"case\.mps, line {line}: .*{words}"):
        read_texts(edited(MPS, old, new), BY_POSITION)


@pytest.mark.parametrize(
    ("aux", "old", "new", "line", "words"),
    [
        (BY_POSITION, "LO 1", "LO 1 4", 8, "'4' is not a key"),
        (BY_POSITION, "LO 1", "LO one", 8, "not a number"),
        (BY_POSITION, "LC 1", "LC 2", 3, "no column '2'"),
        (BY_POSITION, "LC 1", "LC -1", 3, "no column '-1'"),
        (BY_POSITION, "LR 3", "LR 4", 7, "no row '4'"),
        (BY_POSITION, "LR 3", "LR 2", 7, "listed twice"),
        (BY_POSITION, "M 4", "M 5", 2, "5 rows, but the file lists 4"),
        (BY_POSITION, "M 4", "M 4.5", 2, "not a count"),
        (BY_POSITION, "M 4", "M 4\nN 1", 3, "given twice"),
        (BY_POSITION, "OS 1", "OS 0", 9, "sense"),
        (BY_POSITION, "OS 1", "OS", 9, "no value"),
        (BY_NAME, "LR d", "LR goal", 7, "no row 'goal'"),
        (IN_SECTIONS, "y 1", "z 1", 6, "no column 'z'"),
        (IN_SECTIONS, "y 1", "y", 6, "no cost"),
        (INTERDICTION, "IC 2\n", "", 15, "one IC for each"),
        (INTERDICTION, "IB 1\n", "", 16, "one IB"),
        (INTERDICTION, "LC 3", "LC 0", 1, "from 3 to 5"),
    ],
)
def test_aux_faults(read_texts, aux, old, new, line, words):
    with pytest.raises(bilevel.BilevelError, match=rf"case\.aux, line {line}: .*{words}"):
        read_texts(KNAPSACK if aux == INTERDICTION else MPS, edited(aux, old, new))


@pytest.mark.parametrize(
    ("mps", "aux", "words"),
    [
        ("\n", BY_NAME, "is empty"),
        (MPS, "OS 1", "does not count"),
        (b"PK\3\4\0\0", BY_NAME, "not a text file"),
        (gzip.compress(MPS.encode())[:-20], BY_NAME, "gzip"),
        (edited(KNAPSACK, "ENDATA", "BOUNDS\n PL b rope\nENDATA"), INTERDICTION, "'rope' cannot be interdicted"),
    ],
    ids=range(5),
)
def test_faults_of_the_whole(read_texts, mps, aux, words):
    with pytest.raises(bilevel.BilevelError, match=words):
        read_texts(mps, aux)


def test_the_size_limit_counts_unpacked_bytes(read_texts, monkeypatch):
    monkeypatch.setattr(text, "MOST_BYTES", 2**20)
    with pytest.raises(bilevel.BilevelError, match="more than 1 MB"):
        read_texts(gzip.compress(b"*\n" * 2**20 + MPS.encode()), BY_NAME)


@pytest.mark.parametrize("ending", ["\n", "\r\n", "\r"])
@pytest.mark.parametrize("block", [1, 2, 3, 7, 50])
def test_lines_are_numbered_alike_in_blocks_of_any_size(tmp_path, monkeypatch, ending, block):
    monkeypatch.setattr(text, "_BLOCK", block)
    (path := tmp_path / "case.mps").write_bytes(MPS.replace("\n", ending * 2).encode())
    expected = [(2 * k + 1, line) for k, line in enumerate(MPS.splitlines(keepends=True)) if line.strip()]
    assert list(text.TextFile(path).lines()) == expected


def test_what_would_fill_the_memory_is_refused_early(read_texts, monkeypatch):
    with pytest.raises(bilevel.BilevelError, match="line 2: this line has over"):
        read_texts("NAME a\n" + "ab " * 2**21, BY_NAME)
    with pytest.raises(bilevel.BilevelError, match="more than the MPS file holds"):
        read_texts(MPS, "LC 1\n" * 5000)
    monkeypatch.setattr(mps_file, "MOST_NAMES", 3)
    with pytest.raises(bilevel.BilevelError, match="more than 3 rows and columns"):
        read_texts(MPS, BY_NAME)


def test_running_out_of_memory_is_a_refusal(read_texts, monkeypatch):
    def exhausted(_):
        raise MemoryError

    monkeypatch.setattr(text.TextFile, "lines", exhausted)
    with pytest.raises(bilevel.BilevelError, match="more memory"):
        read_texts(MPS, BY_NAME)


def test_a_result_file_with_too_many_values_is_not_parsed(tmp_path):
    (path := tmp_path / "result.json").write_bytes(b'{"history": [' + b"{}," * 4_100_000 + b"{}]}")
    with pytest.raises(bilevel.BilevelError, match="more than the limit"):
        bilevel.Result.load(path)


@pytest.mark.parametrize("path", [None, "", ".", "missing.mps", "case.aux", "a\0b"])
def test_bad_paths(path):
    with pytest.raises(bilevel.BilevelError):
        bilevel.read(path)


RANGED = edited(MPS, "BOUNDS", "RANGES\n r b 4\nBOUNDS")
PAIRS = [(MPS, BY_POSITION), (RANGED, BY_NAME), (RANGED, IN_SECTIONS), (KNAPSACK, INTERDICTION)]
EXTREMES = ["0", "-1", "1e19", "-1e19", "1e20", "-1e30", "1e-300", "1e999", "nan", "inf", "9" * 5000, "²", "", "\n"]
WORDS = sorted({*" ".join(map(" ".join, PAIRS)).split(), "FR", "MI", "BV", "FX", "E", "OBJSENSE", "MAX", "'", "[", "*"})


@st.composite
def mutations(draw, original):
    lines = [line.split(" ") for line in original.splitlines()]
    for _ in range(draw(st.integers(1, 3))):
        here, there = (draw(st.integers(0, len(lines) - 1)) for _ in range(2))
        change = draw(st.sampled_from(["number", "number", "word", "drop", "repeat", "move"]))
        if change == "number":
            lines[here][-1] = draw(st.sampled_from(EXTREMES))
        elif change == "word":
            lines[here][there % len(lines[here])] = draw(st.sampled_from(WORDS) | st.text(max_size=4))
        elif change == "drop":
            del lines[here]
        else:
            lines.insert(there, lines.pop(here) if change == "move" else list(lines[here]))
    content = "\n".join(map(" ".join, lines)).encode()
    if draw(st.integers(0, 4)) == 4:
        content = draw(st.sampled_from([content, gzip.compress(content, mtime=0), content.decode().encode("utf-16")]))
        place = draw(st.integers(0, len(content)))
        content = content[:place] + draw(st.binary(max_size=3)) + content[place + draw(st.integers(0, 9)) :]
    return content


@settings(max_examples=12 * settings.default.max_examples)
@given(st.data())
def test_a_mutated_file_gives_a_model_or_an_error_that_names_it(read_texts, data):
    files, which = list(data.draw(st.sampled_from(PAIRS))), data.draw(st.integers(0, 1))
    files[which] = data.draw(mutations(files[which]))
    try:
        with warnings.catch_warnings(action="ignore", category=bilevel.BilevelWarning):
            model = read_texts(*files)
    except bilevel.BilevelError as error:
        assert "case." in str(error) and len(str(error)) < 500
    else:
        assert {"objective", "follower.objective"} <= described(model).keys()
