"""The sections of an explanation that concern the whole problem: its class, its graph, and the strategies."""

import math
import re
from collections import Counter
from collections.abc import Iterator, Sequence

import networkx as nx

from ...engine.plugins.assessing import assessments
from ...model.structure import Level, Structure
from ...reductions.versions import ProblemVersions
from ...words import counted
from .document import Section
from .summaries import MOST_NAMED, some

_MOST_REACTIONS = 8
_DEGREES = {0: "constant", 1: "linear", 2: "quadratic", math.inf: "nonlinear"}


def classification(problem: Structure, title: str) -> Section:
    """Returns the problem's class and size, and how the levels are linked."""
    leader = problem.leader
    shape = _DEGREES.get(leader.objective.degree(), "polynomial")
    facts = [("class", _class(problem)), ("leader", f"{_size(problem, [leader])}; {shape} objective")]
    kinds = Counter(follower.kind for follower in problem.followers)
    for kind, count in kinds.items():
        alike = [follower for follower in problem.followers if follower.kind is kind]
        label = "follower" if len(problem.followers) == 1 else counted(count, "follower")
        facts.append((label, f"{_size(problem, alike)}; {kind}{_reason_for_kind(alike)}"))
    facts.append(("influence", _influence(problem)))
    if coupling := coupling_rows(problem):
        facts.append(("coupling", f"{some(coupling)}: on followers' variables, but only the leader must keep them"))
    pick = "is worst for the leader" if problem.pessimistic else "suits the leader"
    facts.append(("ties", f"among its optimal responses, a follower takes the one that {pick}"))
    return Section(title, facts=facts)


def coupling_rows(problem: Structure) -> list[str]:
    """Returns the names of the leader's constraints on followers' variables, without indices if they are many."""
    names = [row.name for row in problem.leader.rows if not row.body.variables <= problem.leader.own]
    return names if len(names) <= MOST_NAMED else [re.sub(r"\[.*\]", "[…]", name) for name in names]


def graph(problem: Structure) -> Section:
    """Returns who reacts to whom, and which followers play a Nash game."""
    title = "Followers' graph"
    reactions = problem.graph
    if len(problem.followers) == 1:
        follower = problem.followers[0]
        reacts = not problem.leader.own.isdisjoint(follower.linking_variables)
        return Section(title, f"leader → {follower.name}" if reacts else f"{follower.name} reacts to nobody.")
    if not reactions.number_of_edges():
        return Section(title, f"None of the {len(problem.followers):,} followers reacts to another.")
    games = [sorted(players) for players in nx.strongly_connected_components(reactions) if len(players) > 1]
    facts = [("Nash game", some(players)) for players in sorted(games)[:MOST_NAMED]]
    sources = [name for name in reactions if reactions.out_degree(name)]
    facts += [(name, f"→ {some(list(reactions.successors(name)))}") for name in sources[:_MOST_REACTIONS]]
    if len(sources) > _MOST_REACTIONS:
        facts.append(("…", f"and {len(sources) - _MOST_REACTIONS:,} more"))
    if games:
        prose = "Followers on a cycle play a Nash game, and their responses must be an equilibrium."
    else:
        prose = f"There is no cycle, so they can respond in {nx.dag_longest_path_length(reactions) + 1} rounds."
    return Section(title, f"a → b means that b reacts to a. {prose}", facts=facts)


def strategies(versions: ProblemVersions) -> Section:
    """Returns the strategies that apply, in the order of `auto`, and why each other one does not."""
    verdicts = assessments(versions)
    ranks = {name: rank for name, rank in verdicts.items() if not isinstance(rank, str)}
    facts = []
    for position, name in enumerate(sorted(ranks, key=lambda name: -ranks[name])):
        if ranks[name] <= 0:
            turn = "only when asked for by name"
        else:
            turn = "auto tries it next" if position else "auto tries it first"
        facts.append((name, f"applies; {turn}"))
    facts += [(name, f"does not apply: {why.rstrip('.')}") for name, why in verdicts.items() if isinstance(why, str)]
    return Section("Strategies", facts=facts)


def _class(problem: Structure) -> str:
    exprs = [expr for level in problem.levels for expr in (level.objective, *(row.body for row in level.rows))]
    shape = _DEGREES.get(max(1, *(expr.degree() for expr in exprs)), "polynomial")
    integers = sum(variable.integer for variable in problem.variables)
    domain = ""
    if integers:
        domain = "integer " if integers == len(problem.variables) else "mixed-integer "
    text = f"{domain}{shape} bilevel program with {counted(len(problem.followers), 'follower')}"
    if len(problem.followers) == 1 and not (problem.leader.objective + problem.followers[0].objective).variables:
        text += "; zero-sum, since what one level gains the other loses"
    return text


def _reason_for_kind(alike: Sequence[Level]) -> str:
    if assumed := sum(follower.convexity_assumed for follower in alike):
        return " (by assumption)" if assumed == len(alike) else f" ({assumed:,} by assumption)"
    if alike[0].is_convex:
        return ""
    return f" ({'for example, ' if len(alike) > 1 else ''}{alike[0].kind_reason})"


def _size(problem: Structure, levels: Sequence[Level]) -> str:
    variables = [problem.variables[j] for level in levels for j in level.variables]
    integers = sum(variable.integer for variable in variables)
    constraints = counted(sum(len({row.name for row in level.rows}) for level in levels), "constraint")
    return f"{counted(len(variables), 'variable')}{f' ({integers:,} integer)' if integers else ''}, {constraints}"


def _influence(problem: Structure) -> str:
    def places(follower: Level) -> Iterator[str]:
        if not decisions.isdisjoint(follower.own_objective.variables):
            yield "objective"
        if any(not decisions.isdisjoint(row.body.variables) for row in follower.rows):
            yield "constraints"

    decisions = problem.leader.own
    found = sorted({place for follower in problem.followers for place in places(follower)}, reverse=True)
    if not found:
        return "no follower's response depends on the leader's variables"
    if len(problem.followers) == 1:
        return f"the leader's variables enter the follower's {' and '.join(found)}"
    return f"the leader's variables enter the followers' {' and '.join(found).replace('objective', 'objectives')}"
