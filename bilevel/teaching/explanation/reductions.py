"""The reductions that apply to a problem, as sections of an explanation."""

import re

from ...reductions.versions import ProblemVersions
from ..notation import SYMBOLS, Formula
from .document import Line, Section

# By a step's title: a pattern, and what takes its place.
_RULES = {
    "Implicit domains": ("min f(y, √g(y))", "min f(y, √g(y)) : g(y) ≥ 0"),
    "Units": ("y", "a + 2ᵏ·y′"),
    "Defined variables": ("min v : v = f(x, y)", "min f(x, y)"),
    "Limits on objectives": ("min f(x, y) : f(x, y) ≤ c", "min f(x, y), f(x, y) ≤ c"),
    "Plainer objectives": ("min h(g(x, y))", "min g(x, y)"),
    "Independent parts": ("min f₁(x, y₁) + f₂(x, y₂)", "min f₁(x, y₁), min f₂(x, y₂)"),
    "Convex piecewise-linear curves": ("y = f(x)", "y ≥ f(pₖ) + sₖ·(x − pₖ) ∀k"),
    "Constraints as bounds": ("2·y ≤ 6, y ≤ 5", "y ≤ 3"),
    "Gates": ("y·x = 0, x ∈ {0, 1}", "y ≤ U·(1 − x)"),
    "Ratios": ("min N(y)/D(y)", "min N(y) − r·D(y), r·D(y) = N(y)"),
    "Balls and cones": ("‖u‖² ≤ t², t ≥ 0", "‖u‖ ≤ t"),
    "Kinks": ("min max(u₁, u₂)", "min t : t ≥ u₁, t ≥ u₂"),
    "Idle switches": ("u ≤ M·z, v ≤ M·(1 − z), z ∈ {0, 1}", "u ≤ M, v ≤ M"),
    "Whole vertices": ("min c·y : A·y ≤ b, y ∈ ℤⁿ", "min c·y : A·y ≤ b, y ∈ ℝⁿ"),
    "Tighter bounds": ("min f(x, y)", "min f(x, y) : y ≤ u"),
}


def sections(versions: ProblemVersions) -> list[Section]:
    """In the order in which they apply. Names stay the user's, but after "Units" the numbers are rescaled."""
    found = []
    for number, step in enumerate(versions.presolved.steps, 1):
        rule = zip(("from", "to"), _RULES.get(step.title, ()), strict=False)
        lines = [Line(lead, _formula(text)) for lead, text in rule]
        found.append(Section(f"Reduction {number}: {step.title.lower()}", step.account, lines))
    return found


def _formula(text: str) -> Formula:
    latex = re.sub(r"min|max|[{}]", r"\\\g<0>", text).replace(", ", r",\; ").replace("∀", r"\;∀")
    return Formula(text, "".join(f"{SYMBOLS[c]} " if c in SYMBOLS else c for c in latex))
