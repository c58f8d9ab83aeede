"""The parts of an explanation: their printed mathematics is read back and solved, and their LaTeX is compiled."""

import itertools
import re
import shutil
import subprocess

import numpy as np
import pyomo.environ as pyo
import pytest
from builders import level, model_of, seller_and_buyer
from scipy.optimize import linprog

import bilevel
from bilevel.teaching.explanation.outline import PARTS
from bilevel.teaching.notation import joined

SYMBOL = re.compile(r"[λμδ]\[[^]]*\]|\b[a-z]\b")


def solve_printed(model, part, **fixed):
    """Solves the linear program that a part prints, with some symbols fixed. None if it is infeasible."""
    (section,) = bilevel.explain(model, part)._sections
    objective, *texts = (joined(line.formula).text for line in section.lines)
    relations = []
    for text in texts:
        if found := re.fullmatch(r"(\w) ∈ \[(.*), (.*)\]", text):
            relations.append(f"{found[2]} ≤ {found[1]} ≤ {found[3]}")
        elif found := re.fullmatch(r"(.*, .*) (≥ 0)", text):
            relations += [f"{name} ≥ 0" for name in found[1].split(", ")]
        elif not text.endswith(("free", "{0, 1}")):
            relations += text.split(", ")
    names = sorted(set(SYMBOL.findall(" ".join([objective, *relations]))) - fixed.keys())

    def affine(text):
        code = SYMBOL.sub(lambda found: f"v[{found[0]!r}]", text).replace("·", "*")
        at = [eval(code, {"M": 1000, "v": fixed | {n: float(n == one) for n in names}}) for one in [*names, None]]
        return np.append(np.array(at[:-1]) - at[-1], at[-1])

    rows = []
    for relation in relations:
        pieces = re.split(" ([≤≥=]) ", relation)
        for left, sign, right in zip(pieces[:-1:2], pieces[1::2], pieces[2::2], strict=True):
            rows += [(affine(left) - affine(right)) * factor for factor in {"≤": [1], "≥": [-1], "=": [1, -1]}[sign]]
    sign, costs, rows = 1 if section.lines[0].lead == "minimize" else -1, affine(objective), np.array(rows)
    found = linprog(sign * costs[:-1], rows[:, :-1], -rows[:, -1], bounds=(None, None))
    return sign * found.fun + costs[-1] if found.success else None


@pytest.mark.parametrize(
    ("follower", "value"),
    [
        (level("min 3*y + 2*z + x", "y + z >= x", "z <= 1", y=(0, None), z=(0, None)), 3 * 3 + 2 + 4),
        (level("max x*y + z", "y + z == 5", "y - z <= x - 3", y=(0, None), z=(None, None)), 4 * 3 + 2),
        (level("max y - 2*z + 7", "y + z <= x - 6", y=(None, 0), z=(1, 5)), -3 - 2 + 7),
        (level("min y - z", "y >= z - x", "y + z >= -9", y=(None, 0), z=(0, 2)), -4),
    ],
)
def test_the_dual_has_the_followers_value(follower, value):
    assert solve_printed(model_of(level("min x + y", x=(0, 9)), follower), "dual", x=4) == pytest.approx(value)


def test_the_relaxation_and_the_big_m_model_have_their_known_values():
    model = model_of(
        level("min x - 4*y", x=(0, 30)),
        level("min y", "y <= 2*x", "2*x + 5*y <= 108", "2*x - 3*y <= -4", y=(None, None)),
    )
    assert solve_printed(model, "relaxation") == pytest.approx(-63)
    patterns = ({f"δ[row{k}]": bit for k, bit in enumerate(bits, 1)} for bits in itertools.product((0, 1), repeat=3))
    values = [solve_printed(model, "big-m", **pattern) for pattern in patterns]
    assert min(value for value in values if value is not None) == pytest.approx(-37)


def test_a_convex_follower_has_wolfes_dual():
    text = " ".join(str(bilevel.explain(seller_and_buyer(), "dual")).split())
    assert "maximize price·amount - 9·amount + amount^2 - amount·λ[amount.lower] + (amount - 8)·λ[amount.upper]" in text


@pytest.mark.parametrize("part", ["dual", "kkt-system", "big-m"])
@pytest.mark.parametrize("follower", [level("min y", "y >= x", y=(0, 9, int)), level("min abs(y - x)", y=(0, 9))])
def test_a_part_that_does_not_exist_says_why(follower, part):
    assert re.search("None.*'follower", str(bilevel.explain(model_of(level("min x + y", x=(0, 4)), follower), part)))


def test_no_big_m_model_is_claimed_for_ties_against_the_leader():
    assert "None" in str(bilevel.explain(seller_and_buyer(), "big-m", pessimistic=True))


def test_an_unknown_part_is_refused():
    with pytest.raises(bilevel.InputError, match="big-m"):
        bilevel.explain(seller_and_buyer(), "bigm")


@pytest.mark.slow
@pytest.mark.parametrize(("document", "method"), [("article", "latex"), ("beamer", "beamer")])
def test_every_part_compiles_and_fits_the_page(document, method, tmp_path):
    if (
        not shutil.which("pdflatex")
        or subprocess.run(["kpsewhich", "beamer.cls", "pgf.sty"], capture_output=True).returncode
    ):
        pytest.skip("needs pdflatex with Beamer")
    odd = seller_and_buyer()
    odd.buyer.limit = pyo.Constraint([r"50% \input{x} $é_λ & #"], rule=lambda block, _: block.amount <= 7)
    models = [odd, *map(bilevel.load, ("strategic-bidding", "hyperparameter-tuning", "random-linear"))]
    body = "\n\n".join(getattr(bilevel.explain(model, part), method)() for model in models for part in PARTS)
    head = rf"\documentclass{{{document}}}\usepackage{{amsmath,amssymb}}\begin{{document}}"
    (tmp_path / "parts.tex").write_text(f"{head}\n{body}\n\\end{{document}}", encoding="utf-8")
    command = ["pdflatex", "-interaction=nonstopmode", "-draftmode", "parts.tex"]
    run = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True, errors="replace")
    assert (run.returncode, re.findall("Overfull.*", run.stdout)) == (0, [])
