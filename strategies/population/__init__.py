"""Population heuristics, as baselines for a comparison. They search the leader's decisions, and prove nothing."""

from .methods import CMAES, DifferentialEvolution, Genetic, ParticleSwarm

__all__ = ["CMAES", "DifferentialEvolution", "Genetic", "ParticleSwarm"]
