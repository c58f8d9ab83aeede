"""The four strategies. Their options have PAO's names."""

import math
import os
import shutil
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from bilevel import InputError, Unsupported
from bilevel.toolkit import Structure

from .base import PaoStrategy
from .core.matrices import Matrices
from .worker.messages import PaoJob

_SCALED_BIG_M = 1e3
# PAO's own defaults.
_FA_BIG_M = 1e5
_PCCG_BIG_M = 1e6
_MOST_PCCG_ENTRIES = 250_000


@dataclass(frozen=True, kw_only=True)
class PaoFA(PaoStrategy):
    """PAO's FA: the followers' KKT conditions with one guessed big-M (Fortuny-Amat and McCarl 1981)."""

    name = "pao-fa"
    method = "FA"
    takes_integers = (True, False)

    bigm: float | None = None
    """Caps the followers' slacks and multipliers. None is PAO's 1e5, or 1e3 for a scaled approximation."""
    mip_solver: str | None = None
    """A Pyomo solver's name. None takes bilevel's own."""
    solver_options: Mapping[str, Any] | None = None
    """For `mip_solver`."""

    def __post_init__(self) -> None:
        super().__post_init__()
        _check_options(self, "mip_solver", "bigm")

    def job(self, matrices: Matrices, *, scaled: bool) -> PaoJob:
        options = {"bigm": self.bigm or (_SCALED_BIG_M if scaled else _FA_BIG_M), "tee": self.tee}
        return PaoJob("FA", matrices, options, self.mip_solver, dict(self.solver_options or {}))


@dataclass(frozen=True, kw_only=True)
class PaoREG(PaoStrategy):
    """PAO's REG: a local solve of the KKT conditions, with complementarity relaxed (Scheel and Scholtes 2000)."""

    name = "pao-reg"
    method = "REG"
    takes_integers = (False, False)

    rho: float = 1e-7
    """The most that a slack times its multiplier may be."""
    nlp_solver: str | None = None
    """A Pyomo solver's name. None takes bilevel's own."""
    solver_options: Mapping[str, Any] | None = None
    """For `nlp_solver`."""

    def __post_init__(self) -> None:
        super().__post_init__()
        _check_options(self, "nlp_solver", "rho")

    def job(self, matrices: Matrices, *, scaled: bool) -> PaoJob:
        options = {"rho": self.rho, "tee": self.tee}
        return PaoJob("REG", matrices, options, self.nlp_solver, dict(self.solver_options or {}))


@dataclass(frozen=True, kw_only=True)
class PaoPCCG(PaoStrategy):
    """PAO's PCCG: column-and-constraint generation for integer followers, with a guessed big-M (Yue et al. 2019)."""

    name = "pao-pccg"
    method = "PCCG"
    takes_integers = (True, True)

    bigm: float | None = None
    """Caps all variables and multipliers. None is PAO's 1e6, or 1e3 for a scaled approximation."""
    epsilon: float = 1e-4
    """The least violation that makes an earlier answer count as infeasible for the follower."""
    atol: float = 1e-8
    """Stop when the master's and the best point's objectives are this close."""
    rtol: float = 1e-8
    """The same, as a share."""
    maxit: int = 50
    """The most iterations."""
    mip_solver: str | None = None
    """A Pyomo solver's name. None takes bilevel's own."""
    solver_options: Mapping[str, Any] | None = None
    """For `mip_solver`."""
    max_terms: int = 20
    """Refuse a problem that has more nonlinear terms than this to approximate at once."""

    def __post_init__(self) -> None:
        super().__post_init__()
        _check_options(self, "mip_solver", "bigm", "epsilon", "atol", "rtol", "maxit")

    def assess(self, problem: Structure) -> float:
        super().assess(problem)
        bounds = sum(math.isfinite(v.upper - v.lower) for v in problem.variables)
        _check_density(bounds + sum(len(level.rows) for level in problem.levels), len(problem.variables))
        return 0

    def job(self, matrices: Matrices, *, scaled: bool) -> PaoJob:
        _check_density(sum(map(len, matrices.rows)), len(matrices.columns))
        options = {name: getattr(self, name) for name in ("epsilon", "atol", "rtol", "maxit", "tee")}
        options |= {"bigm": self.bigm or (_SCALED_BIG_M if scaled else _PCCG_BIG_M), "quiet": not self.tee}
        return PaoJob("PCCG", matrices, options, self.mip_solver, dict(self.solver_options or {}))


@dataclass(frozen=True, kw_only=True)
class PaoMibS(PaoStrategy):
    """MibS through PAO: branch-and-cut for integer problems (Tahernejad et al. 2020). Needs the mibs program."""

    name = "pao-mibs"
    method = "MIBS"
    takes_integers = (True, True)

    executable: str | os.PathLike[str] = "mibs"
    """A name on PATH, or a path."""
    param_file: str | os.PathLike[str] | None = None
    """A file of MibS parameters."""
    max_terms: int = 20
    """Refuse a problem that has more nonlinear terms than this to approximate at once."""

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.param_file is not None and not os.path.isfile(self.param_file):
            raise InputError(f"There is no param_file '{os.fspath(self.param_file)}'. Check the path.")

    def assess(self, problem: Structure) -> float:
        self._program()
        for follower in problem.followers:
            for row in (row for row in follower.rows if not row.body.variables.isdisjoint(follower.own)):
                for j in sorted(row.body.linear.keys() - follower.own):
                    if not problem.variables[j].integer:
                        raise Unsupported(
                            f"'{problem.name(j)}' in '{row.name}' is continuous, and MibS needs integers for all "
                            "that a follower's constraints take as given"
                        )
        return super().assess(problem)

    def job(self, matrices: Matrices, *, scaled: bool) -> PaoJob:
        param_file = self.param_file and os.path.abspath(self.param_file)
        return PaoJob("MIBS", matrices, {"executable": self._program(), "param_file": param_file, "tee": self.tee})

    def _program(self) -> str:
        if (found := shutil.which(self.executable)) is None:
            raise Unsupported(
                f"the program '{os.fspath(self.executable)}' was not found. Build MibS as "
                "https://github.com/coin-or/MibS describes, and put it on PATH or give its path as executable="
            )
        return os.path.abspath(found)


def _check_options(strategy: PaoFA | PaoREG | PaoPCCG, solver: str, *positive: str) -> None:
    """Checks the named options: that of the sub-solver, and those that must be positive."""
    for name in positive:
        if (value := getattr(strategy, name)) is not None and not 0 < value < math.inf:
            raise InputError(f"{name} must be a finite number above 0, not {value}.")
    if strategy.solver_options and getattr(strategy, solver) is None:
        raise InputError(f"solver_options go to a Pyomo solver. Name one with {solver}=.")


def _check_density(rows: int, columns: int) -> None:
    if rows * columns > _MOST_PCCG_ENTRIES:
        raise Unsupported(
            f"PCCG stores its {rows:,} rows and {columns:,} columns densely, and the limit is "
            f"{_MOST_PCCG_ENTRIES:,} entries. Make the problem smaller"
        )
