"""The four baselines and their options. Each imports its library only when it runs."""

from dataclasses import dataclass
from typing import Literal

import numpy as np

from .encoding import Encoding
from .heuristic import Optimizer, PopulationHeuristic, check_range

_LIBRARIES = (f"{__package__}.libraries",)
_LEAST_STEP_IN_CELLS = 0.25
"""CMA-ES keeps this standard deviation in an integer variable, or it would never leave its cell."""


@dataclass(frozen=True)
class DifferentialEvolution(PopulationHeuristic):
    """A baseline: differential evolution (Storn and Price 1997) on the leader's decisions, by pymoo."""

    name = "differential-evolution"
    late_imports = _LIBRARIES

    base: Literal["best", "rand", "target-to-best"] = "best"
    """The vector to which a difference is added, as in DE/best/1/bin."""
    weight: float = 0.5
    """F, the factor on the difference."""
    crossover: float = 0.2
    """CR, the chance that a variable comes from the mutant."""

    def __post_init__(self) -> None:
        super().__post_init__()
        check_range("weight", self.weight, 0, 2)
        check_range("crossover", self.crossover, 0, 1)

    def optimizer(self, encoding: Encoding, population: int, random: np.random.Generator) -> Optimizer:
        from .libraries import DE, PymooOptimizer

        algorithm = DE(
            pop_size=population,
            sampling=encoding.sample(population, random),
            variant=f"DE/{self.base}/1/bin",
            F=self.weight,
            CR=self.crossover,
        )
        return PymooOptimizer(algorithm, encoding.size, random)


@dataclass(frozen=True)
class ParticleSwarm(PopulationHeuristic):
    """A baseline: particle swarm optimization (Kennedy and Eberhart 1995) on the leader's decisions, by pymoo."""

    name = "particle-swarm"
    late_imports = _LIBRARIES

    inertia: float = 0.7298
    """The share of its velocity that a particle keeps. The defaults are Clerc and Kennedy's constriction values."""
    cognitive: float = 1.49618
    """The pull of a particle's own best point."""
    social: float = 1.49618
    """The pull of the swarm's best point."""

    def __post_init__(self) -> None:
        super().__post_init__()
        check_range("inertia", self.inertia, 0, 2)
        check_range("cognitive", self.cognitive, 0, 4)
        check_range("social", self.social, 0, 4)

    def optimizer(self, encoding: Encoding, population: int, random: np.random.Generator) -> Optimizer:
        from .libraries import PSO, PymooOptimizer

        algorithm = PSO(
            pop_size=population,
            sampling=encoding.sample(population, random),
            w=self.inertia,
            c1=self.cognitive,
            c2=self.social,
            adaptive=False,
            initial_velocity="zero",
        )
        return PymooOptimizer(algorithm, encoding.size, random)


@dataclass(frozen=True)
class Genetic(PopulationHeuristic):
    """A baseline: a real-coded genetic algorithm (Deb 2000) on the leader's decisions, by pymoo."""

    name = "genetic"
    late_imports = _LIBRARIES

    crossover: float = 0.9
    """The chance that two parents mix, by simulated binary crossover."""
    mutation: float = 0.9
    """The chance that a child is mutated, in one variable on average."""
    mutation_index: float | None = None
    """The polynomial mutation's distribution index: higher is more local. By default 20, and 3 for integers alone."""

    def __post_init__(self) -> None:
        super().__post_init__()
        check_range("crossover", self.crossover, 0, 1)
        check_range("mutation", self.mutation, 0, 1)
        if self.mutation_index is not None:
            check_range("mutation_index", self.mutation_index, 0, 1000)

    def optimizer(self, encoding: Encoding, population: int, random: np.random.Generator) -> Optimizer:
        from .libraries import GA, PM, SBX, PymooOptimizer

        index = self.mutation_index
        if index is None:
            index = 3.0 if encoding.is_integer.all() else 20.0
        algorithm = GA(
            pop_size=population,
            sampling=encoding.sample(population, random),
            crossover=SBX(prob=self.crossover),
            mutation=PM(prob=self.mutation, eta=index),
            eliminate_duplicates=False,
        )
        return PymooOptimizer(algorithm, encoding.size, random)


@dataclass(frozen=True)
class CMAES(PopulationHeuristic):
    """A baseline: the evolution strategy CMA-ES (Hansen and Ostermeier 2001) on the leader's decisions, by pycma."""

    name = "cma-es"
    late_imports = _LIBRARIES

    step: float | None = None
    """The first standard deviation, as a share of each range. By default 0.3, and 0.05 from a hinted start."""

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.step is not None:
            check_range("step", self.step, 1e-6, 1)

    def optimizer(self, encoding: Encoding, population: int, random: np.random.Generator) -> Optimizer:
        from .libraries import CmaOptimizer

        if encoding.has_start:
            mean, step = encoding.start, 0.05
        else:
            mean, step = random.random(encoding.size), 0.3
        least_steps = np.where(encoding.is_integer, _LEAST_STEP_IN_CELLS / np.maximum(encoding.widths, 1.0), 0.0)
        return CmaOptimizer(mean, self.step or step, least_steps, population, random)
