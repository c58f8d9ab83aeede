"""Ties against the leader, against enumerating the leader's decisions with two programs for each.

python benchmarks/pessimistic.py [--seeds 2]
"""

import argparse
import itertools

from common import geometric_mean, machine, timed, use_free_solvers_on_one_core

use_free_solvers_on_one_core()

import numpy as np  # noqa: E402
import pyomo.environ as pyo  # noqa: E402
from scipy.optimize import LinearConstraint, milp  # noqa: E402

import bilevel  # noqa: E402

SIZES = {"linear": (12, 30, 3), "integer": (9, 20, 3)}


class Workshop:
    """An owner upgrades a few machines. A foreman then fills them, and is paid by the machine hour for any product."""

    def __init__(self, kind: str, seed: int) -> None:
        machines, products, self.budget = SIZES[kind]
        random, self.whole = np.random.default_rng(seed), kind == "integer"
        self.hours = random.integers(1, 3, (machines, products)) * (random.random((machines, products)) < 0.25)
        self.hours[random.integers(machines, size=products), np.arange(products)] = 1
        self.room, self.extra, self.price = (random.integers(2, top, machines) for top in (6, 8, 10))
        self.pay, self.profit = self.hours.sum(axis=0), random.integers(-3, 15, products)

    def model(self) -> pyo.ConcreteModel:
        def total(weights: np.ndarray, variables: pyo.Var) -> object:
            return sum(weight * variables[k] for k, weight in enumerate(weights.tolist()))

        model, machines = pyo.ConcreteModel(), range(len(self.room))
        model.upgrade = pyo.Var(machines, domain=pyo.Binary)
        model.budget = pyo.Constraint(expr=sum(model.upgrade.values()) <= self.budget)
        model.foreman = foreman = bilevel.Follower()
        foreman.make = pyo.Var(range(len(self.pay)), bounds=(0, 5), domain=pyo.Integers if self.whole else pyo.Reals)
        foreman.load = pyo.ConstraintList()
        for i in machines:
            foreman.load.add(total(self.hours[i], foreman.make) <= self.room[i] + self.extra[i] * model.upgrade[i])
        foreman.pay = pyo.Objective(expr=total(self.pay, foreman.make), sense=pyo.maximize)
        profit = total(self.profit, foreman.make) - total(self.price, model.upgrade)
        model.profit = pyo.Objective(expr=profit, sense=pyo.maximize)
        return model

    def enumerated(self) -> float:
        machines = range(len(self.room))
        plans = (plan for count in range(self.budget + 1) for plan in itertools.combinations(machines, count))
        return max(self._worst(np.isin(machines, plan)) for plan in plans)

    def _worst(self, upgraded: np.ndarray) -> float:
        load = LinearConstraint(self.hours, ub=self.room + self.extra * upgraded)
        same = {"bounds": (0, 5), "integrality": int(self.whole), "options": {"mip_rel_gap": 0}}
        tied = LinearConstraint(self.pay, lb=-milp(-self.pay, constraints=load, **same).fun - 1e-9)
        return milp(self.profit, constraints=[load, tied], **same).fun - self.price @ upgraded


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--seeds", type=int, default=2)
    seeds = parser.parse_args().seeds
    print(machine())
    bilevel.solve(bilevel.load("textbook"))  # Imports count on neither side.
    for kind in SIZES:
        ratios = []
        for seed in range(seeds):
            workshop = Workshop(kind, seed)
            truth, theirs = timed(workshop.enumerated)
            result = bilevel.solve(workshop.model(), pessimistic=True, time_limit=60)
            hopeful = bilevel.solve(workshop.model(), time_limit=60)
            ratios.append(theirs / result.seconds)
            print(
                f"{kind}, seed {seed}: {result.status} {result.objective:.6g} in {result.seconds:.2f} s; "
                f"enumeration {truth:.6g} in {theirs:.2f} s; optimistic {hopeful.objective:.6g}"
            )
        print(f"{kind}: {geometric_mean(ratios):.1f} times as fast as enumeration")


if __name__ == "__main__":
    main()
