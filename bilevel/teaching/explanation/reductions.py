"""The reductions that apply to a problem, as sections of an explanation."""

import re

from ...reductions.chain import RULES
from ...reductions.versions import ProblemVersions
from ..notation import SYMBOLS, Formula
from .document import Line, Section

# By a step's name: a pattern, and what takes its place.
_PATTERNS = {
    "domains": ("min f(y, √g(y))", "min f(y, √g(y)) : g(y) ≥ 0"),
    "scaling": ("y", "a + 2ᵏ·y′"),
} | {rule.name: rule.pattern for rule in RULES}


def sections(versions: ProblemVersions) -> list[Section]:
    """Returns one for each reduction, in the order in which they apply. After scaling, numbers are not the user's."""
    found = []
    for number, step in enumerate(versions.presolved.steps, 1):
        rule = zip(("from", "to"), _PATTERNS[step.name], strict=True)
        lines = [Line(lead, _formula(text)) for lead, text in rule]
        found.append(Section(f"Reduction {number}: {step.title.lower()}", step.account, lines))
    return found


def _formula(text: str) -> Formula:
    latex = re.sub(r"min|max|[{}]", r"\\\g<0>", text).replace(", ", r",\; ").replace("∀", r"\;∀")
    return Formula(text, "".join(f"{SYMBOLS[c]} " if c in SYMBOLS else c for c in latex))
