"""`auto`: a portfolio of the strategies that suit the problem."""

from collections.abc import Mapping
from typing import Any, Self

from ..errors import Unsupported
from ..keywords import keywords, unknown
from ..model.structure import Structure
from .core.running import source_for
from .core.search import Search
from .core.strategy import Strategy
from .pessimistic import adapted
from .plugins.assessing import assessments, exact_ranks
from .plugins.registry import candidates
from .portfolio.blocks import solve_by_blocks
from .portfolio.local import Member
from .portfolio.running import run_portfolio


class Auto(Strategy):
    """Runs a portfolio of the strategies that suit the problem, best first, until one has a proof."""

    name = "auto"
    serves_pessimistic = True
    serves_simulators = True

    def __init__(self) -> None:
        self._options: Mapping[str, Any] = {}

    @classmethod
    def configure(cls, options: Mapping[str, Any]) -> Self:
        """Each option goes to the strategies that have it."""
        auto = cls()
        auto._options = dict(options)
        if options:
            known = {key for strategy in auto.members().values() for key in keywords(type(strategy))}
            if strangers := options.keys() - known:
                raise unknown("option", min(strangers), sorted(known))
        return auto

    def run(self, problem: Structure, search: Search) -> str | None:
        members = self.members()
        verdicts = assessments(search.versions, members, search.setup, search.clock)
        if search.clock.expired:
            return None
        ranks = exact_ranks(verdicts)
        if not ranks:
            reasons = "; ".join(f"{name}: {why.rstrip('.')}" for name, why in verdicts.items() if isinstance(why, str))
            raise Unsupported(f"No exact strategy takes this problem. {reasons}.")
        spent = search.state.invalidated | search.state.finished
        portfolio = []
        for name, rank in ranks.items():
            member = adapted(members[name], search.versions.original)
            if source_for(member, name, search.versions, search.setup) not in spent:
                portfolio.append(Member(name, member, rank))
        if not portfolio:
            return None
        solve_by_blocks(search, portfolio)
        return None if search.done else run_portfolio(search, portfolio)

    def configured_members(self) -> dict[str, Strategy]:
        """`members`, or none if no option was given. That saves loading them."""
        return self.members() if self._options else {}

    def members(self) -> dict[str, Strategy]:
        """Every registered strategy, with its share of the options."""
        strategies = candidates()
        for name, strategy in strategies.items():
            if own := {key: value for key, value in self._options.items() if key in keywords(type(strategy))}:
                strategies[name] = strategy.configure(own)
        return strategies
