"""The ways in which a strategy can be run, and the order in which a solve falls back on them."""

from enum import IntEnum
from typing import NamedTuple

from ...reductions.core.step import ReducedProblem
from ...reductions.versions import ProblemVersions


class Version(IntEnum):
    """Which version of the problem a strategy is given."""

    PRESOLVED = 0
    """Scaled, and with the optional reductions."""
    SCALED = 1
    UNSCALED = 2
    """In the user's variables and units."""

    def of(self, versions: ProblemVersions) -> ReducedProblem:
        if self is Version.PRESOLVED:
            return versions.within_cutoff
        return versions.scaled if self is Version.SCALED else versions.plain


class Setup(NamedTuple):
    """A version of the problem, and how the solvers are called on it."""

    version: Version
    cautious: bool = False
    """The solvers' own presolve is off, their seed differs, and HiGHS and SCIP swap their mixed-integer programs."""

    def __str__(self) -> str:
        solvers = ", with the solvers' presolve off" if self.cautious else ""
        return f"the {self.version.name.lower()} problem{solvers}"


DEFAULT = Setup(Version.PRESOLVED)
WITHOUT_REDUCTIONS = Setup(Version.SCALED)

FALLBACKS = (
    DEFAULT,
    WITHOUT_REDUCTIONS,
    Setup(Version.SCALED, cautious=True),
    Setup(Version.UNSCALED, cautious=True),
)
"""A solve starts with the first, and takes the next each time that a claim is refuted."""
