"""The study's outcome in a sentence. It calls a strategy best only if the tests say so."""

from collections.abc import Sequence
from typing import NamedTuple

from ...words import counted
from .aggregates import SHORTEST_SECONDS
from .criteria import MOST_STRATEGIES_TESTED, Evidence
from .number_formats import duration, number, p_value, percent
from .scores import ProblemScore, Scores, StrategyScore
from .significance import Tests

_LEAST_SPEED_UP = 1.25
"""A smaller lead in time may come from the machine, however steady it is."""
_TOO_SMALL = "The study is too small to tell which strategy is best"
_MOST_NAMES = 3


class Headline(NamedTuple):
    text: str
    detail: str = ""


def headline(scores: Scores, evidence: Evidence | None) -> Headline:
    """What the study shows, and the facts behind it."""
    if not scores.runs:
        return Headline("No run has finished yet")
    if not any(strategy.succeeded for strategy in scores.strategies):
        return Headline("No strategy found a certified point", "Each run's reason is listed below.")
    strategies = [strategy for strategy in scores.strategies if strategy.applies]
    if len(scores.problems) == 1:
        return _on_one_problem(scores.problems[0], strategies, evidence, scores.tolerance)
    first = strategies[0]
    if len(strategies) == 1:
        text = f"{first.strategy} solves {first.proved:,} of {counted(len(first.runs), 'run')} with a proof"
        return Headline(text, _summary(first))
    text, support = _ranking(strategies, evidence)
    return Headline(text, f"{support} {_summary(first)}")


def _on_one_problem(
    scored: ProblemScore, strategies: Sequence[StrategyScore], evidence: Evidence | None, tolerance: float
) -> Headline:
    first = strategies[0]
    provers = [strategy for strategy in strategies if strategy.proved]
    if scored.best is None:
        proofs = [one.run for strategy in provers for one in strategy.runs if one.proved]
        soonest = duration(min(run.seconds for run in proofs))
        return Headline(f"The problem is {proofs[0].status}", f"Proven by {_listed(provers)}, first in {soonest}.")
    facts = _about_the_value(scored, first)
    baseline = scored.problem.baseline
    if scored.problem.primal_gap(scored.baseline_value, scored.best) <= tolerance:
        return Headline(f"The {baseline} is already optimal" if provers else f"No strategy beats the {baseline}", facts)
    if provers:
        verb = "proves" if len(provers) == 1 else "prove"
        achieved = f"{_listed(provers)} {verb} {number(scored.best)} optimal"
    else:
        achieved = f"{first.strategy} reaches {number(scored.best_first(first)[0].objective)}"
    if len(strategies) == 1:
        return Headline(achieved, facts)
    text, support = _ranking(strategies, evidence)
    if text == _TOO_SMALL and provers:
        text = f"{achieved}; the study is too small to tell which strategy is best"
    return Headline(text, f"{facts} {support}")


def _ranking(strategies: Sequence[StrategyScore], evidence: Evidence | None) -> Headline:
    """Tests the strategy with the least mean gap against each other one, and if it ties with some, their proofs."""
    if len(strategies) > MOST_STRATEGIES_TESTED:
        return Headline("The strategies are too many to test", f"Tests take up to {MOST_STRATEGIES_TESTED} of them.")
    if evidence is None:
        return Headline(_TOO_SMALL, "No problem or seed has a run of every strategy yet.")
    tests = evidence.gap
    over = f"over {counted(tests.blocks, evidence.unit)}"
    if tests.blocks < tests.least_blocks:
        needed = counted(tests.least_blocks, evidence.unit)
        return Headline(
            _TOO_SMALL, f"A test of {len(strategies)} strategies needs {needed}, and it has {tests.blocks}."
        )
    first, *others = strategies
    beaten = [other for other in others if tests.beats(first.strategy, other.strategy)]
    unbeaten = [other for other in others if other not in beaten]
    support = ""
    if beaten:
        support = f"The final gap of {first.strategy} is smaller than that of {_listed(beaten)} {over}"
        support += f" ({_largest_p(tests, first, beaten)})."
    if not unbeaten:
        return Headline(f"{first.strategy} is best: it ends closest to the best known value", support)
    if better := [other for other in unbeaten if tests.beats(other.strategy, first.strategy)]:
        split = f"{first.strategy} has the least mean gap, but loses more often than it wins against {_listed(better)}."
        return Headline("No strategy is best throughout", f"{split} {support}".strip())
    if all(tests.pair(first.strategy, other.strategy).test.ties == tests.blocks for other in unbeaten):
        text, more = _among_equals(first, unbeaten, evidence)
        return Headline(text, f"{more} {support}".strip())
    smallest = min(tests.pair(first.strategy, other.strategy).adjusted for other in unbeaten)
    undecided = f"Against {_listed(unbeaten)}, the difference is not significant: the least p is {p_value(smallest)}."
    proofs = evidence.time_to_proof
    if proofs and all(proofs.beats(first.strategy, other.strategy) for other in unbeaten):
        undecided += f" In the time to a proof, the lead of {first.strategy} is significant."
    least = f"{first.strategy} has the least mean gap."
    if not beaten:
        return Headline(_TOO_SMALL, f"{least} {undecided}")
    return Headline(
        f"The study is too small to tell {first.strategy} from {_listed(unbeaten)}", f"{least} {support} {undecided}"
    )


def _among_equals(first: StrategyScore, equals: Sequence[StrategyScore], evidence: Evidence) -> Headline:
    """Strategies that end on the same values everywhere can still differ in their proofs."""
    tests = evidence.time_to_proof
    speed_up = min(other.time_to_proof for other in equals) / max(first.time_to_proof, SHORTEST_SECONDS)
    if tests and speed_up >= _LEAST_SPEED_UP and all(tests.beats(first.strategy, other.strategy) for other in equals):
        text = f"{first.strategy} is best: the same values as {_listed(equals)}, and a proof sooner"
        return Headline(text, f"Its lead in the time to a proof is significant ({_largest_p(tests, first, equals)}).")
    text = f"No winner: {_listed([first, *equals])} reach the same values"
    return Headline(text, f"They tie on all {counted(evidence.gap.blocks, evidence.unit)}.")


def _largest_p(tests: Tests, first: StrategyScore, others: Sequence[StrategyScore]) -> str:
    largest = max(tests.pair(first.strategy, other.strategy).adjusted for other in others)
    return f"Wilcoxon's test with Holm's correction, p ≤ {p_value(largest)}"


def _about_the_value(scored: ProblemScore, first: StrategyScore) -> str:
    """The first strategy's value, against the baseline and the bound."""
    problem = scored.problem
    value = scored.median_value(first)
    if value is None:
        return f"{first.strategy} finds a certified point in {first.succeeded} of {counted(len(first.runs), 'run')}."
    text = f"{first.strategy} reaches {problem.objective_name} = {number(value)}"
    if len(first.runs) > 1:
        text += f" as the median of {len(first.runs)} seeds"
    if gain := scored.gain(value):
        text += f", {percent(abs(gain))} {'better' if gain > 0 else 'worse'} than the {problem.baseline}"
    if first.proved == len(first.runs):
        return f"{text}, and proves it optimal in {duration(first.time_to_proof)}."
    if scored.bound is None:
        return f"{text}. No strategy proves a bound, so a better point may exist."
    return f"{text}. It is proven to lie within {percent(problem.distance(scored.bound, value))} of the optimum."


def _summary(first: StrategyScore) -> str:
    runs = counted(len(first.runs), "run")
    text = f"{first.strategy} reaches the best known value in {first.reached:,} of {runs}, and proves it in "
    text += f"{first.proved:,}. Its mean gap is {percent(first.mean_gap)}"
    if failed := len(first.runs) - first.succeeded:
        text += f", with {counted(failed, 'run')} without a point at 100%"
    return f"{text}."


def _listed(strategies: Sequence[StrategyScore]) -> str:
    names = [strategy.strategy for strategy in strategies]
    if len(names) > _MOST_NAMES:
        names[_MOST_NAMES - 1 :] = [f"{len(names) - _MOST_NAMES + 1} others"]
    return " and ".join(filter(None, [", ".join(names[:-1]), names[-1]]))
