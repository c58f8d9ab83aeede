"""What the population heuristics share: the generations, the ranking by violation, and the restarts."""

import logging
import math
from abc import abstractmethod
from dataclasses import dataclass
from typing import NamedTuple, Protocol

import numpy as np

from bilevel import InputError, Strategy, numerics
from bilevel.toolkit import Search, Structure

from .encoding import Array, Encoding

_log = logging.getLogger(__name__)

_LEAST_POPULATION = 5
_POPULATION_FOR_A_VARIABLE = 10
_LARGEST_DEFAULT_POPULATION = 40
_MOST_POPULATION = 100_000
_MOST_REMEMBERED_NUMBERS = 10_000_000


class Optimizer(Protocol):
    """One run of a method in the unit cube, through its ask-and-tell interface."""

    def ask(self) -> Array:
        """Returns the next generation, a point in each row. It is empty if the method has converged."""

    def tell(self, costs: Array, violations: Array) -> None:
        """Takes that generation's values. The lower violation is better, and among feasible points the lower cost."""


class Fitness(NamedTuple):
    """How good a decision is: first by violation, then by the minimised objective (Deb 2000)."""

    violation: float = math.inf
    cost: float = math.inf

    def clearly_beats(self, other: "Fitness") -> bool:
        """True if it is better by more than a tolerance."""
        if other.violation > 0:
            return self.violation < (1 - numerics.FEASIBILITY) * other.violation
        return self.violation == 0 and self.cost < other.cost - numerics.FEASIBILITY * abs(other.cost)


@dataclass(frozen=True)
class PopulationHeuristic(Strategy):
    """A nested heuristic: a library's method moves the leader's decision, and the followers are solved exactly."""

    portable = True
    serves_pessimistic = True
    serves_simulators = True

    population: int | None = None
    """Decisions in each generation. By default 10 for each free variable, up to 40."""
    patience: int = 30
    """After this many generations without improvement, the method starts afresh."""
    restarts: int = 1
    """It stops when this many fresh starts in a row have found nothing better."""

    def __post_init__(self) -> None:
        if self.population is not None:
            check_range("population", self.population, _LEAST_POPULATION, _MOST_POPULATION)
        check_range("patience", self.patience, 1, math.inf)
        check_range("restarts", self.restarts, 0, math.inf)

    @abstractmethod
    def optimizer(self, encoding: Encoding, population: int, random: np.random.Generator) -> Optimizer:
        """Starts one run of the method. All its random choices come from `random`."""

    def run(self, problem: Structure, search: Search) -> str | None:
        encoding = Encoding(problem, search.evaluate.columns)
        if encoding.guessed:
            search.note("guessed_ranges", encoding.guessed)
        objective = _Objective(encoding, search)
        if encoding.has_start or not encoding.size:
            objective(encoding.start[None, :])
        if not encoding.size:
            return "the leader has no choice"
        population = self.population or min(_POPULATION_FOR_A_VARIABLE * encoding.size, _LARGEST_DEFAULT_POPULATION)
        search.note("population", population)
        random = np.random.default_rng(search.seed)
        best = Fitness()
        fruitless = 0
        while not search.done:
            found = self._evolve(self.optimizer(encoding, population, random), objective, search)
            _log.info("%s ends a run at violation %g and cost %g", self.name, found.violation, found.cost)
            fruitless = 0 if found.clearly_beats(best) else fruitless + 1
            best = min(best, found)
            if fruitless >= self.restarts and not search.done:
                return f"no improvement in {self.patience} generations"
        return None

    def _evolve(self, optimizer: Optimizer, objective: "_Objective", search: Search) -> Fitness:
        """Runs generations until they stall. Returns the best fitness among them."""
        best = Fitness()
        stalled = 0
        while stalled < self.patience and not search.done:
            points = optimizer.ask()
            if not len(points):
                break
            costs, violations = objective(points)
            if search.done:  # The budget may have ended within this generation.
                break
            optimizer.tell(costs, violations)
            fittest = min(map(Fitness, violations.tolist(), costs.tolist()))
            if fittest.clearly_beats(best):
                best = fittest
                stalled = 0
            else:
                stalled += 1
        return best


class _Objective:
    """Evaluates the decisions that points of the unit cube encode. One that was met before costs no evaluation."""

    def __init__(self, encoding: Encoding, search: Search) -> None:
        self._encoding = encoding
        self._search = search
        self._known: dict[bytes, Fitness] = {}

    def __call__(self, points: Array) -> tuple[Array, Array]:
        """Returns the costs and the violations, all finite."""
        decisions = self._encoding.decode(points)
        if len(self._known) * decisions.shape[1] > _MOST_REMEMBERED_NUMBERS:
            self._known.clear()
        keys = [decision.tobytes() for decision in decisions]
        new = {key: row for row, key in enumerate(keys) if key not in self._known}
        if new:
            objective, violation = self._search.evaluate(decisions[list(new.values())])
            costs = np.where(violation == 0, self._search.problem.leader.sign * objective, 0.0)
            violation = np.fmin(violation, numerics.SOLVER_INFINITY)
            self._known.update(zip(new, map(Fitness, violation.tolist(), costs.tolist()), strict=True))
        violations, costs = np.array([self._known[key] for key in keys]).T
        return costs, violations


def check_range(option: str, value: float, least: float, most: float) -> None:
    """Raises `InputError` unless least <= value <= most."""
    if not least <= value <= most:
        wanted = f"{least:g} or more" if most == math.inf else f"from {least:g} to {most:,g}"
        raise InputError(f"{option} must be {wanted}, not {value!r}.")
