"""One solve of the hunt with its true answer: how a seed gives one, and how one is stored."""

import json
import math
from collections.abc import Callable
from dataclasses import asdict, dataclass, field, replace
from functools import lru_cache
from pathlib import Path
from random import Random
from typing import Any, NamedTuple

from . import applications, unstructured
from .exact import Drawn
from .problem import Level, Problem
from .rationals import Value
from .rewrites import EVERYDAY, SQUARED, WIDE, Extent, rewritten

SEEDS_PER_PROBLEM = 4
"""Neighbouring seeds share a problem, and so the cost of its exact optimum. The first leaves it as it is written."""
_SHARE_PESSIMISTIC = 0.35


class Family(NamedTuple):
    draw: Callable[[Random], Drawn]
    extent: Extent = EVERYDAY
    weight: float = 1.0
    """How often it is drawn."""
    is_hard: bool = False
    """It gets two workers and more time."""


FAMILIES = {
    family.draw.__name__: family
    for family in (
        Family(unstructured.linear, WIDE),
        Family(unstructured.quadratic, SQUARED),
        Family(unstructured.priced, SQUARED),
        Family(unstructured.integer, WIDE),
        Family(unstructured.switched, WIDE),
        Family(applications.penalties),
        Family(applications.curvature),
        Family(applications.flat),
        Family(applications.powered),
        Family(applications.curves),
        Family(applications.tariffs),
        Family(applications.oligopoly),
        Family(applications.chain),
        Family(applications.interdiction),
        Family(applications.design),
        Family(applications.on_off),
        Family(applications.permits),
        Family(applications.bidding),
        Family(applications.budget, weight=0.05, is_hard=True),
    )
}


@dataclass(frozen=True)
class Case:
    """A problem, the arguments of `bilevel.solve`, and the true answer."""

    name: str
    problem: Problem
    truth: float | str
    """The leader's optimum in its own sense, or "infeasible" or "unbounded"."""
    unit: float = 1.0
    """The size of 1 in the leader's objective. An error is judged against this or the optimum, whichever is more."""
    arguments: dict[str, Any] = field(default_factory=dict)
    note: str = ""
    required: str = "proof"
    """What a test of the stored case demands: "proof", the true "value", or only "honesty"."""

    def to_json(self) -> str:
        """Returns one line."""
        levels = [self.problem.leader, *self.problem.followers]
        problem = [
            {key: value for key, value in asdict(level).items() if value or key == "variables"} for level in levels
        ]
        rest = {key: value for key, value in vars(self).items() if key != "problem"}
        return json.dumps({**rest, "problem": problem})

    def with_arguments(self, **arguments: Any) -> "Case":
        return replace(self, arguments=self.arguments | arguments)


def read_cases(path: Path) -> list[Case]:
    """Reads a file with one case on each line."""
    cases = []
    for line in path.read_text(encoding="utf-8").splitlines():
        data = json.loads(line)
        leader, *followers = map(Level.from_dict, data.pop("problem"))
        cases.append(Case(problem=Problem(leader, followers), **data))
    return cases


def draw_case(seed: int, families: tuple[str, ...], seconds: float) -> Case:
    """Returns the case of a seed: its problem, writing, rule for ties, and number of workers."""
    number, writing = divmod(seed, SEEDS_PER_PROBLEM)
    name, problem, optimum = _draw_problem(number, families)
    family = FAMILIES[name]
    draw = Random(f"writing {seed}")
    pessimistic = draw.random() < _SHARE_PESSIMISTIC and optimum(True) is not None
    arguments = {
        "pessimistic": pessimistic,
        "workers": 2 if family.is_hard else draw.randint(1, 2),
        "time_limit": 4 * seconds if family.is_hard else seconds,
    }
    written, factor = rewritten(problem, draw, family.extent) if writing else (problem, 1.0)
    value = optimum(pessimistic)
    truth = {math.inf: "infeasible", -math.inf: "unbounded"}.get(value) or float(value * problem.leader.sign) * factor
    return Case(f"{name}-{seed}", written, truth, abs(factor), arguments)


@lru_cache(maxsize=1)
def _draw_problem(number: int, families: tuple[str, ...]) -> tuple[str, Problem, Callable[[bool], Value | None]]:
    (name,) = Random(f"family {number}").choices(families, [FAMILIES[name].weight for name in families])
    problem, optimum = FAMILIES[name].draw(Random(f"{name} {number}"))
    return name, problem, lru_cache(optimum)
