"""The `kkt` strategy and its options."""

from __future__ import annotations

import math
import os
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any, Literal

from bilevel import InputError, Strategy, Unsupported
from bilevel.toolkit import Clock, Kind, Program, Search, Structure
from bilevel.toolkit.conversion import analyse

from .bilinear import replace_bilinear_terms
from .exact import search_briefly, search_globally, search_plainly, suits_own_tree
from .forms import FORMS, Context
from .forms.big_m import check_constants
from .forms.single_level import SingleLevel, reformulate
from .heuristics import descend_locally, find_good_points
from .milp import (
    has_all_constants,
    multipliers_in_objective,
    solve_with_guessed_constants,
    solve_with_proven_constants,
    suits_milp,
)
from .presolve import presolve
from .products import linearize_products, rlt_rows
from .separable import bound_by_hulls

_PRESOLVE_SHARE_OF_TIME = 0.2
_SECONDS_BEFORE_THE_MILP = 1.5
_DESCENT_SHARE_OF_TIME = 0.4
_MOST_DESCENT_SECONDS = 120.0


@dataclass(frozen=True)
class KKT(Strategy):
    """Replaces each convex follower by its optimality conditions, and solves the result globally."""

    name = "kkt"
    portable = True

    complementarity: Literal["sos1", "indicator", "big-m", "strong-duality", "relaxation"] = "sos1"
    """How to say that a slack or its multiplier is zero."""
    big_m: float | Mapping[Any, float] | None = None
    """The user's own bound on the multipliers, for all constraints or by constraint. Nothing is then proven."""
    heuristics: bool = True
    """Look for a good point before the exact search."""
    write: str | os.PathLike[str] | None = None
    """Also write the single-level model to this .lp, .mps or .nl file."""
    milp: bool = True
    """If a short search on `sos1` leaves a gap, use the big-M MILP: with guesses for points, with OBBT for a bound."""
    accelerations: bool = True
    """Without them, it is plain branch and bound on the complementarity pairs."""

    def __post_init__(self) -> None:
        if self.complementarity not in FORMS:
            raise InputError(f"complementarity must be one of {', '.join(FORMS)}, not {self.complementarity!r}.")
        if not self.accelerations and self.complementarity != "sos1":
            raise InputError("Without its accelerations, kkt branches on the pairs itself. Leave complementarity out.")
        if self.big_m is not None:
            check_constants(self.big_m)
            if self.complementarity != "big-m":
                raise InputError("big_m goes with complementarity='big-m'. Set that too, or leave big_m out.")

    @property
    def takes_reductions(self) -> bool:
        """The user's constants are in the user's units."""
        return self.big_m is None

    def assess(self, problem: Structure) -> float:
        for follower in problem.followers:
            if follower.kind is Kind.INTEGER:
                raise Unsupported(f"{follower.kind_reason}, and optimality conditions need a continuous follower")
            if follower.kind is Kind.NONCONVEX:
                fix = f"tighten the bounds or call {follower.name}.assume_convex()"
                raise Unsupported(f"{follower.kind_reason}. If it is convex, {fix}")
        if self.complementarity == "relaxation":
            for variable in problem.variables:
                if variable.integer:
                    raise Unsupported(f"'{variable.name}' is integer, and the relaxation form runs a continuous solver")
        return 40

    def single_level(self, model: Any) -> Any:
        """Returns the reformulation as a new Pyomo model, named after the user's components and in the user's units.

        Args:
            model: A bilevel model. It is not changed.

        Raises:
            Unsupported: A follower is not convex.
            InputError: The form is "indicator", which Pyomo cannot state.
        """
        from bilevel.toolkit.conversion import to_pyomo

        problem = analyse(model)
        self.assess(problem)
        program = self._exported(problem, self.complementarity, Clock())
        return to_pyomo(program, f"{model.local_name} (KKT)", problem.leader.sign)

    def program_to_write(self, problem: Structure, clock: Clock) -> Program:
        """Returns the program for `write`. Pairs with proven bounds get big-M rows, since HiGHS reads no SOS1."""
        form = "big-m" if self.complementarity == "sos1" else self.complementarity
        return self._exported(problem, form, clock, presolves=form == "big-m" and self.big_m is None)

    def textbook(self) -> KKT:
        """Returns Bard and Moore's (1990) branch and bound."""
        return replace(self, accelerations=False)

    def run(self, problem: Structure, search: Search) -> str | None:
        if not self.accelerations:
            return search_plainly(reformulate(problem, search.clock, all_pairs=True), search)
        single = reformulate(problem, search.clock)
        if search.done:
            return None
        if replaced := replace_bilinear_terms(single, search.clock):
            search.note("followers_with_bilinear_terms_replaced", len(replaced))
            search.note("bills_replaced_by_duality", len(replaced))  # Its released name.
        if single.objective_weights:
            search.note("followers_with_fritz_john_conditions", len(single.objective_weights))
        if self.complementarity == "relaxation":
            descend_locally(single, search, search.clock)
            return "the relaxation form is local, and gives no bound"
        # With the user's constant, the result is that model's own, so that its effect can be seen.
        form: str = self.complementarity
        if self.big_m is None and not single.caveat:
            form = self._strengthen(single, search)
        return self._solve(single, form, search)

    def _strengthen(self, single: SingleLevel, search: Search) -> str:
        """Presolves, linearizes and encloses the KKT system. Returns the complementarity form to use."""
        needs_bounds = self.complementarity in ("big-m", "strong-duality")
        box = presolve(single, search.clock.portion(_PRESOLVE_SHARE_OF_TIME), needs_bounds=needs_bounds)
        if single.merit_order_cuts:
            search.note("merit_order_cuts", single.merit_order_cuts)
        if products := linearize_products(single):
            search.note("products_linearized", products)
            # The program has binaries anyway, and as a plain MILP it suits every solver.
            if self.complementarity == "sos1" and has_all_constants(single):
                return "big-m"
        bound_by_hulls(single, box, search)
        return self.complementarity

    def _solve(self, single: SingleLevel, form: str, search: Search) -> str | None:
        if search.done:
            return None
        program = FORMS[form](single, Context(search.clock, self.big_m, search.note))
        if rows := rlt_rows(single.program):
            program.rows += rows
            search.note("rlt_rows", len(rows))
        doubt = single.caveat if self.big_m is None else "big_m is the user's, and may cut off the optimum"
        uses_milp = self.milp and form == "sos1" and not doubt and suits_milp(single, search.clock)
        if self.heuristics and self.big_m is None:
            if start := search.problem.hinted_start():
                search.try_decision(start)
            if single.program.is_linear or not uses_milp:
                find_good_points(single, program, search)
        if uses_milp and single.pairs and not search.done:
            self._try_milp(single, program, search)
        if search.done:
            return None
        bound, reason = search_globally(single, program, search, proves=not doubt)
        if doubt:
            return f"no proof: {doubt}"
        if bound == math.inf and search.best is None:
            search.prove_infeasible()
        else:
            search.prove_bound(bound)
        return reason

    def _try_milp(self, single: SingleLevel, program: Program, search: Search) -> None:
        """Leaves easy problems to the search on special ordered sets, and those that our own tree does better."""
        cutoff_bounds_multipliers = multipliers_in_objective(single)
        if suits_own_tree(single, program, search) and not cutoff_bounds_multipliers:
            return
        search_briefly(single, program, search, _SECONDS_BEFORE_THE_MILP)
        if self.heuristics and not (single.program.is_linear or search.done):
            descend_locally(single, search, search.clock.portion(_DESCENT_SHARE_OF_TIME, at_most=_MOST_DESCENT_SECONDS))
        if cutoff_bounds_multipliers:
            solve_with_proven_constants(single, search)
        if self.heuristics and not search.done:
            solve_with_guessed_constants(single, search)

    def _exported(self, problem: Structure, form: str, clock: Clock, *, presolves: bool = False) -> Program:
        if form == "indicator":
            raise InputError("Pyomo has no indicator constraints. Export complementarity='sos1' or 'big-m' instead.")
        single = reformulate(problem, clock, scaled=False)
        replace_bilinear_terms(single, clock)
        if presolves and not single.caveat:
            presolve(single, clock.portion(_PRESOLVE_SHARE_OF_TIME), needs_bounds=True)
            linearize_products(single)
        return FORMS[form](single, Context(clock, self.big_m))
