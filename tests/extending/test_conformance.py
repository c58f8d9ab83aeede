import itertools
import os
import random
import sys
from dataclasses import dataclass

import networkx as nx
import pyomo.environ as pyo
import pytest

import bilevel
from bilevel import conformance
from bilevel.conformance.__main__ import app
from bilevel.engine.plugins.registry import STRATEGIES
from bilevel.model.analysis import analyse
from bilevel.strategies.population.heuristic import PopulationHeuristic
from bilevel.toolkit import run_app

CASE = {case.name: case for case in conformance.CASES}
HARD = [case for case in conformance.CASES if case.name.startswith("hard")]
SMALL = [case for case in conformance.CASES if case not in HARD]
# Each run of PAO starts a process, so only the thorough profile gives it the whole suite.
IS_THOROUGH = os.environ.get("HYPOTHESIS_PROFILE") == "thorough"
# These share all but their library's algorithm with `genetic`, which takes the whole suite.
ALIKE = ("differential-evolution", "particle-swarm", "cma-es")
SAMPLE = [CASE["maximising"], CASE["large-multiplier"]]


def two_roads():
    """The toll road costs 1 and the free one 2 + 3, so each of 10 travellers pays up to 4."""
    graph = nx.DiGraph([("a", "b", {"cost": 1, "toll": True}), ("a", "c", {"cost": 2}), ("c", "b", {"cost": 3})])
    return bilevel.load("toll-setting", graph=graph, commodities=[("a", "b", 10)])


@pytest.mark.parametrize("name", STRATEGIES.entries)
def test_every_registered_strategy_conforms(name):
    is_sampled = (name.startswith("pao-") or name in ALIKE) and not IS_THOROUGH
    strategy = name
    if issubclass(kind := STRATEGIES.load(name), PopulationHeuristic) and not IS_THOROUGH:
        strategy = kind(population=5, patience=1, restarts=0)  # The defaults take thousands of evaluations.
    report = conformance.check(strategy, SAMPLE if is_sampled else SMALL, time_limit=60, grace=60)
    report.require()
    assert "out of time" not in str(report)
    if not is_sampled:
        conformance.check(strategy, HARD, time_limit=0.5, grace=60).require()


@pytest.mark.parametrize(
    ("name", "case"),
    [
        ("tariff-decomposition", conformance.Case("energy", lambda: bilevel.load("energy-pricing"), 75935.74)),
        ("toll-paths", conformance.Case("two-roads", two_roads, 40)),
    ],
    ids=str,
)
def test_a_strategy_for_one_problem_conforms_on_that_problem(name, case):
    assert [finding.verdict for finding in conformance.check(name, [case], time_limit=60).findings] == ["solved"]


@pytest.mark.parametrize("name", ["integer", "integer-infeasible", "interdiction"])
def test_the_integer_answers_match_enumeration(name):
    problem = analyse(CASE[name].build())
    leader, follower = problem.levels

    def choices(level):
        ranges = (range(int(v.lower), int(v.upper) + 1) for v in (problem.variables[j] for j in level.variables))
        return [dict(zip(level.variables, values, strict=True)) for values in itertools.product(*ranges)]

    def keeps(level, point):
        return not any(row.excess(point) for row in level.rows)

    values = []
    for decision in choices(leader):
        points = [decision | answer for answer in choices(follower) if keeps(follower, decision | answer)]
        best = min(map(follower.objective.value, points), default=None)
        values += [
            leader.objective.value(p) for p in points if follower.objective.value(p) == best and keeps(leader, p)
        ]
    assert min(values, default="infeasible") == CASE[name].answer


@pytest.mark.parametrize("case", HARD, ids=str)
def test_the_planted_split_is_certified_at_zero(case):
    model, draw = case.build(), random.Random(1)
    for _ in range(6 * 50):
        draw.randrange(100)
    for variable in model.component_data_objects(pyo.Var):
        assert variable.lb == 0
        variable.value = draw.randrange(2) if variable.parent_component() is model.x else 0
    certificate = bilevel.certify(model)
    assert (certificate.certified, certificate.objective) == (True, case.answer)


@dataclass
class Doing(bilevel.Strategy):
    name = "doing"
    deed: object = None
    priority: object = 0

    def assess(self, problem):
        return self.priority

    def run(self, problem, search):
        return self.deed(problem, search)


def calls_its_point_a_bound(problem, search):
    search.prove_bound(search.try_decision({0: 1.0}))


def claims_a_bound_and_then_beats_it(problem, search):
    search.prove_bound(-8.0)
    search.try_decision({0: 4.0})


def forgets_the_sense(problem, search):
    search.prove_bound(-search.optimize(problem.relaxation()).bound)


def relaxes_integers(problem, search):
    relaxed = problem.model.clone()
    for variable in relaxed.component_data_objects(pyo.Var):
        variable.domain = pyo.Reals
    search.prove_bound(bilevel.solve(relaxed, "kkt").objective)


def trusts_a_stopped_solver(problem, search):
    search.prove_bound(search.optimize(problem.relaxation(), node_limit=1).objective)


def trusts_an_unbounded_relaxation(problem, search):
    search.prove_unbounded("the relaxation is")


def grades_itself(problem, search):
    search.best, search.objective = {0: 3.0, 1: 6.0}, -21.0


def ignores_the_seed(problem, search):
    search.try_decision({0: random.SystemRandom().uniform(1, 4)})


def ignores_the_clock(problem, search):
    while True:
        try:  # noqa: SIM105
            sum(range(1000))
        except Exception:
            pass


def needs_time(problem, search):
    search.propose(dict(search.optimize(problem.relaxation()).values))


def drops_a_row(problem, search):
    problem.followers[0].rows = problem.followers[0].rows[1:]


def declines_in_silence(problem, search):
    raise bilevel.Unsupported("")


@pytest.mark.parametrize(
    ("deed", "case", "message"),
    [
        (calls_its_point_a_bound, "linear", "Claimed the bound -7, but the answer is -12"),
        (claims_a_bound_and_then_beats_it, "linear", "Claimed the bound -8,"),
        (forgets_the_sense, "maximising", "Claimed the bound -121, but the answer is 112"),
        (relaxes_integers, "integer", "Claimed the bound -18,"),
        (trusts_a_stopped_solver, "hard-integer", "A solver that was stopped"),
        (trusts_an_unbounded_relaxation, "unbounded-relaxation", "Claimed that the problem is unbounded"),
        (lambda _, search: search.prove_infeasible("gave up"), "linear", "Claimed infeasibility"),
        (lambda _, search: search.prove_bound(-1e9), "unbounded", "the answer is unbounded"),
        (grades_itself, "linear", "Raised AttributeError"),
        (ignores_the_seed, "linear", "same seed"),
        (needs_time, "linear", "After Ctrl-C, raised TypeError"),
        (lambda problem, _: problem.model.x.set_value(2), "linear", "Changed the Pyomo model"),
        (lambda problem, _: problem.model.x.setub(9), "linear", "Changed the Pyomo model"),
        (lambda problem, _: problem.model.follower.rows.deactivate(), "linear", "Changed the Pyomo model"),
        (lambda problem, _: problem.model.add_component("z", pyo.Var()), "linear", "Changed the Pyomo model"),
        (drops_a_row, "linear", "Changed the problem's structure"),
        (lambda *_: {0: 4.0, 1: 4.0}, "linear", "Returned dict from run"),
        (lambda *_: 1 / 0, "linear", "Raised ZeroDivisionError"),
        (declines_in_silence, "linear", "without a reason"),
    ],
)
def test_it_catches(deed, case, message):
    report = conformance.check(Doing(deed), [CASE[case]], time_limit=60)
    assert not report
    with pytest.raises(AssertionError, match=message):
        report.require()


def test_a_slow_start_does_not_hide_a_false_claim():
    runs = []

    def starts_slowly(problem, search):
        runs.append(search)
        if len(runs) == 1:
            search.clock.interrupt()
        else:
            search.prove_infeasible("gave up")

    assert "Claimed infeasibility" in str(conformance.check(Doing(starts_slowly), [CASE["linear"]], time_limit=60))


def test_what_follows_a_step_that_ran_out_of_time_need_not_repeat():
    places = itertools.count(1, 0.1)

    def hurried(problem, search):
        search.clock.portion(0.5).portion(at_most=0)
        search.try_decision({0: next(places)})

    conformance.check(Doing(hurried), [CASE["linear"]], time_limit=60).require()


def test_it_catches_a_bad_priority():
    assert "Returned None from assess" in str(conformance.check(Doing(lambda *_: None, None), [CASE["linear"]]))


@pytest.mark.skipif(sys.platform == "win32", reason="needs POSIX timers")
def test_it_ends_a_strategy_that_never_would():
    report = conformance.check(Doing(ignores_the_clock), [CASE["linear"]], time_limit=0.05, grace=0.05)
    assert "Was still running" in report.findings[0].detail


def test_a_wrong_point_is_no_false_claim_because_the_framework_rejects_it():
    def proposes_the_relaxation(problem, search):
        search.propose(search.optimize(problem.relaxation()).values or {})

    (finding,) = conformance.check(Doing(proposes_the_relaxation), [CASE["linear"]], time_limit=60).findings
    assert (finding.verdict, finding.detail) == ("honest", "rejected; the answer is -12")


def test_declining_everything_is_pointed_out():
    report = conformance.check("kkt", [CASE["integer"]])
    assert report.passed
    assert "declined every case" in str(report)


@pytest.mark.parametrize(
    "arguments",
    [
        {"cases": []},
        {"cases": ["linear"]},
        {"time_limit": None},
        {"grace": -1},
        {"cases": [conformance.Case("mine", CASE["linear"].build, "optimal")]},
    ],
)
def test_bad_input_is_refused(arguments):
    with pytest.raises(bilevel.InputError):
        conformance.check("kkt", **arguments)


@pytest.mark.parametrize(
    ("arguments", "code", "message"),
    [(["tariff-decomposition"], 0, "passes: 0 solved"), (["kkt", "--option", "bigm=1"], 2, "Did you mean 'big_m'")],
)
def test_the_command(monkeypatch, capfd, arguments, code, message):
    monkeypatch.setattr(sys, "argv", ["conformance", *arguments])
    monkeypatch.setattr("warnings.showwarning", None)
    with pytest.raises(SystemExit) as ended:
        run_app(app)
    assert (ended.value.code, message in "".join(capfd.readouterr())) == (code, True)
