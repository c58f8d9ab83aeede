import io
import sys

import pytest

from bilevel.cli.main import main

SCRIPT = """
from builders import level, model_of

def build(top=8):
    print("building")
    return model_of(level("max x*y", x=(0, 10)), level("min (x - 9)*y + y**2", y=(0, top)))
"""


@pytest.fixture
def explain(tmp_path, monkeypatch, run_main):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr("warnings.showwarning", None)
    (tmp_path / "shop.py").write_text(SCRIPT)

    def run(*arguments):
        return run_main(main, "bilevel", "explain", *arguments)

    return run


def test_it_takes_parameters_and_prints_only_the_explanation(explain):
    code, out, _ = explain("shop.py", "--set", "top=6")
    assert code == 0
    assert out.startswith("Problem")
    assert "y ∈ [0, 6]" in out


def test_pessimistic(explain):
    usual, wary = (" ".join(explain("shop.py", *flag)[1].split()) for flag in ((), ("--pessimistic",)))
    assert "suits the leader" in usual and "S(x)" not in usual
    assert "is worst for the leader" in wary and "maximize min of F(x, y) over y ∈ S(x)" in wary
    assert "strictly convex and has one response" in wary


def test_latex(explain):
    assert r"y \in [0,\; 8]" in explain("shop.py", "--latex")[1]


@pytest.mark.parametrize(("name", "start"), [("a.png", b"\x89PNG"), ("new/a.pdf", b"%PDF"), ("a.SVG", b"<?xml")])
def test_it_saves_the_picture(explain, tmp_path, name, start):
    assert explain("shop.py", "--picture", name)[0] == 0
    assert (tmp_path / name).read_bytes().startswith(start)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["shop.py", "--picture", "a.doc"], ".png, .svg, .pdf"),
        (["shop.py", "--picture", "shop.py/a.png"], "Cannot write"),
        (["random-linear", "--picture", "a.png"], "one variable at each level"),
        (["missing.py"], "no file"),
    ],
)
def test_bad_input_gets_a_message(explain, tmp_path, arguments, message):
    code, _, error = explain(*arguments)
    assert (code, message in error) == (2, True)
    assert [path.name for path in tmp_path.iterdir()] == ["shop.py"]


def test_a_narrow_encoding_gets_ascii(explain, monkeypatch):
    monkeypatch.setattr(sys, "stdout", stream := io.TextIOWrapper(io.BytesIO(), "ascii", write_through=True))
    assert explain("shop.py")[0] == 0
    assert b"0 <= lambda[y.upper] _|_ 8 - y >= 0" in stream.buffer.getvalue()
