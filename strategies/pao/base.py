"""What the four strategies share: linearise, hand the problem to PAO, and bring its points to the certificate."""

import logging
import math
import time
from abc import abstractmethod
from dataclasses import dataclass, replace
from itertools import product
from typing import Any, ClassVar

from bilevel import InputError, Strategy, Unsupported
from bilevel.toolkit import Kind, Point, Search, Structure

from .approximation.formulations import no_range
from .approximation.linearise import linearise
from .approximation.mesh import build_mesh, full_ranges
from .approximation.terms import NonlinearTerms
from .approximation.windows import fixed_outside, groups, pack, with_fixed
from .core.matrices import Encoding, Matrices, Method
from .core.two_levels import LEADER, merge
from .worker.messages import PaoJob, Reply
from .worker.process import PaoProcess

_log = logging.getLogger(__name__)

_MOST_POINTS = 200
_MOST_REFINEMENTS = 20
_MOST_NONLINEAR_VARIABLES = 10_000
_ZOOM = 0.5
_BISECTIONS = 6
# An approximation is not worth solving to the last digit.
_APPROXIMATE = {"gap": 1e-3, "node_limit": 500}
# The sub-solver stops this much before the worker is killed, so that its last point arrives.
_SHARE_OF_TIME = 0.95


@dataclass(frozen=True, kw_only=True)
class PaoStrategy(Strategy):
    """Runs one of PAO's methods on a linear problem, or on a sequence of finer approximations of a nonlinear one.

    It proves no bound, since PAO's methods rest on guessed big-Ms or on local solves.
    """

    method: ClassVar[Method]
    takes_integers: ClassVar[tuple[bool, bool]]
    """From the leader, and from a follower."""

    tee: bool = False
    """Show the output of PAO and of a named sub-solver, on the standard error."""
    grid: int = 5
    """Values for each leader variable that multiplies a follower's variable."""
    segments: int = 8
    """Linear pieces for each other nonlinear term."""
    refinements: int = 3
    """Further passes of the approximation, each on half the range, around the best point."""
    window: int = 4
    """Nonlinear terms in one run of PAO, while the rest stay at the best point. 0 takes all at once."""
    max_terms: int = 100
    """Refuse a problem that has more nonlinear terms than this to approximate at once."""

    def __post_init__(self) -> None:
        for name, least, most in (
            ("grid", 2, _MOST_POINTS),
            ("segments", 1, _MOST_POINTS),
            ("refinements", 0, _MOST_REFINEMENTS),
        ):
            if not least <= getattr(self, name) <= most:
                raise InputError(f"{name} must be from {least} to {most}, not {getattr(self, name)}.")
        for name in ("window", "max_terms"):
            if getattr(self, name) < 0:
                raise InputError(f"{name} must be 0 or more, not {getattr(self, name)}.")

    @abstractmethod
    def job(self, matrices: Matrices, *, scaled: bool) -> PaoJob:
        """The job with this method's own options."""

    def assess(self, problem: Structure) -> float:
        takes_leaders_integers, takes_followers_integers = self.takes_integers
        for follower in problem.followers:
            if follower.duals:
                raise Unsupported(f"PAO has no shadow prices, such as '{problem.name(min(follower.duals))}'")
            if not takes_followers_integers and follower.kind in (Kind.INTEGER, Kind.NONCONVEX):
                raise Unsupported(f"{follower.kind_reason}, and {self.method} needs linear or convex followers")
        for j in problem.leader.variables:
            if problem.variables[j].integer and not takes_leaders_integers:
                raise Unsupported(f"'{problem.name(j)}' is integer, and {self.method} takes no integer variable")
        if any(e.degree() > 1 for level in problem.levels for e in (level.objective, *(r.body for r in level.rows))):
            if len(problem.variables) > _MOST_NONLINEAR_VARIABLES:
                raise Unsupported(
                    f"the problem is nonlinear and has {len(problem.variables):,} variables, "
                    f"and the limit for approximating one is {_MOST_NONLINEAR_VARIABLES:,}"
                )
            self._assess_terms(problem, NonlinearTerms(merge(problem)))
        return 0

    def _assess_terms(self, problem: Structure, terms: NonlinearTerms) -> None:
        if terms.gridded and not self.takes_integers[LEADER]:
            j, component = next(iter(terms.gridded.items()))
            raise Unsupported(
                f"in '{component}', '{terms.levels.upper.variables[j].name}' multiplies a follower's variable, "
                f"so it needs a grid of binary variables, and {self.method} takes none"
            )
        ranges = full_ranges(problem)
        for j, component in terms.variables.items():
            if j in problem.leader.own and math.isinf(ranges[j][1] - ranges[j][0]):
                raise no_range(component, problem.name(j))
        if not terms.are_exact(ranges, self.grid):
            self._check_size(terms, has_start=bool(problem.hints.start))

    def _check_size(self, terms: NonlinearTerms, *, has_start: bool) -> None:
        parts = groups(terms)
        windows = pack(parts, self.window if has_start and self.window else len(terms.nonlinear))
        needed = max(window.terms for window in windows)
        if needed > self.max_terms:
            could_split = self.window and not has_start and len(parts) > 1
            raise Unsupported(
                f"{self.method} would have to approximate {needed} nonlinear terms at once, and the limit is "
                f"max_terms={self.max_terms}. Raise that option, or make the problem smaller"
                + (", or give a feasible start in the model's hints" if could_split else "")
            )

    def run(self, problem: Structure, search: Search) -> str:
        terms = NonlinearTerms(merge(problem))
        rounds: list[dict[str, Any]] = []
        search.note("pao", {"method": self.method, "rounds": rounds})
        with PaoProcess(tee=self.tee) as worker:
            if terms.nonlinear and not terms.are_exact(full_ranges(problem), self.grid):
                self._approximate(worker, terms, search, rounds)
                what = f"an approximation with grid={self.grid}, segments={self.segments}"
            else:
                self._round(worker, terms, search, rounds, problem.hinted_start())
                what = ""
        return f"{self.method} {_summary([entry['ending'] for entry in rounds], what)}"

    def _approximate(
        self, worker: PaoProcess, terms: NonlinearTerms, search: Search, rounds: list[dict[str, Any]]
    ) -> None:
        """Sweeps over the windows, each time on half the range, around the best point."""
        centre = search.problem.hinted_start()
        sign = search.problem.leader.sign
        windows = pack(groups(terms), self.window or len(terms.nonlinear))
        start = search.try_decision(centre) if centre else None
        if search.done:
            return
        if start is None:
            self._check_size(terms, has_start=False)
            windows = pack(windows, len(terms.nonlinear))
        settings = {name: getattr(self, name) for name in ("grid", "segments", "refinements", "window")}
        sizes = {"terms": len(terms.nonlinear), "gridded": len(terms.gridded), "windows": len(windows)}
        search.note("approximation", settings | sizes | {"start": None if start is None else sign * start})
        for sweep, window in product(range(1 + self.refinements), windows):
            centre = search.best or centre
            fixed = fixed_outside(terms, window, centre)
            part = NonlinearTerms(with_fixed(terms.levels, fixed))
            answer = self._round(worker, part, search, rounds, centre, fixed, zoom=_ZOOM**sweep)
            if search.done or not worker.is_alive or (answer is None and len(windows) == 1):
                break
            centre = answer or centre

    def _round(
        self,
        worker: PaoProcess,
        terms: NonlinearTerms,
        search: Search,
        rounds: list[dict[str, Any]],
        centre: Point,
        fixed: Point | None = None,
        zoom: float | None = None,
    ) -> Point | None:
        """Runs PAO once, and returns its last point. Without a zoom, the linear problem is the problem itself."""
        exact = zoom is None
        mesh = build_mesh(terms, search, centre, zoom or 1.0, self.grid, self.segments)
        if search.done:
            return None
        linear, ranges = linearise(terms, mesh, self.takes_integers)
        spans = {j: high - low for j, (low, high) in ranges.items()} if terms.nonlinear else None
        encoding = Encoding(linear, self.method, spans, fixed)
        if encoding.contradiction:
            reply, answer = Reply(ending=f"was not run, as '{encoding.contradiction}' cannot hold"), None
        else:
            reply, answer = self._solve(worker, encoding, search, exact, scaled=spans is not None)
        rounds.append(self._submit(search, encoding, reply, answer, centre, exact))
        _log.debug("%s, round %d: %s", self.method, len(rounds), rounds[-1])
        search.record("iteration", iteration=len(rounds), value=rounds[-1]["objective"])
        return answer

    def _solve(
        self, worker: PaoProcess, encoding: Encoding, search: Search, exact: bool, *, scaled: bool
    ) -> tuple[Reply, Point | None]:
        """Returns how the job ended, and its last point. The decisions on the way are tried as they come."""
        request = {"gap": search.gap} if exact else _APPROXIMATE
        job = replace(
            self.job(encoding.matrices, scaled=scaled),
            deadline=time.time() + search.clock.remaining * _SHARE_OF_TIME,
            solver=search.solver,
            # PCCG compares its subproblems' optima with one another, so they have no gap to spare.
            request={"seed": search.seed} | ({} if self.method == "PCCG" else request),
        )
        answer = None
        for reply in worker.run(job, search.clock):
            if reply.error is not None:
                raise reply.error
            if reply.values is None:
                continue
            previous, answer = answer, encoding.decode(reply.values)
            if answer != previous and not reply.ending:
                search.try_decision(answer)
        return reply, answer

    def _submit(
        self, search: Search, encoding: Encoding, reply: Reply, answer: Point | None, centre: Point, exact: bool
    ) -> dict[str, Any]:
        """Certifies PAO's last point, and says what became of it."""
        leader = search.problem.leader
        facts = {"ending": reply.ending, "seconds": reply.seconds, "columns": len(encoding.matrices.columns)}
        if answer is None:
            return facts | {"objective": None, "kept": "nothing"}
        claimed = leader.sign * leader.objective.value(answer)
        facts["objective"] = claimed if math.isfinite(claimed) else None
        if exact and search.propose(answer):
            return facts | {"kept": "point"}
        if search.try_decision(answer) is not None:
            return facts | {"kept": "decision"}
        if not exact and _bisect_step(search, search.best or centre, answer):
            return facts | {"kept": "direction"}
        if not exact and search.best is None:
            search.propose(search.respond(answer) or answer)
        return facts | {"kept": "nothing"}


def _summary(endings: list[str], approximation: str) -> str:
    if not endings:
        return "was not run"
    if len(endings) == 1:
        return f"{endings[0]}, on {approximation}" if approximation else endings[0]
    last = "" if endings[-1] == "finished" else f"; in the last it {endings[-1]}"
    return f"finished {endings.count('finished')} of {len(endings)} rounds of {approximation}{last}"


def _bisect_step(search: Search, start: Point, target: Point) -> bool:
    """Bisects for the longest step from the start towards the target that is certified. True if any is.

    The followers' true responses can break a constraint that the approximate ones kept.
    """
    if not start:
        return False
    reached, failed = 0.0, 1.0
    for _ in range(_BISECTIONS):
        share = (reached + failed) / 2
        decision = target | {j: start[j] + share * (target[j] - start[j]) for j in start}
        if search.try_decision(decision) is None:
            failed = share
        else:
            reached = share
    return reached > 0
