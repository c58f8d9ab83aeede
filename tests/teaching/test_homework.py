"""The exercises' solutions, the checker, and the generator of exercises."""

import hashlib
import re
import runpy
from fractions import Fraction
from pathlib import Path

import pyomo.environ as pyo
import pytest
from builders import level, model_of
from hypothesis import given
from hypothesis import strategies as st
from pyomo.repn import generate_standard_repn

import bilevel
from bilevel import homework

ROOT = Path(__file__).parents[2]
SOLUTIONS = {path.stem[3:].replace("_", "-"): path for path in sorted(ROOT.glob("examples/solutions/*.py"))}
KINDS = ("linear", "coupling", "integer")


def solution(name):
    return runpy.run_path(SOLUTIONS[name])


def test_the_page_the_keys_and_the_solutions_agree():
    page = (ROOT / "docs/tutorial/exercises.md").read_text("utf-8")
    assert re.findall(r"### \d+\. `(.*)`", page) == list(homework.EXERCISES) == list(SOLUTIONS)


@pytest.mark.parametrize("name", SOLUTIONS)
def test_a_solution_passes_and_has_the_value_worked_out_by_hand(name):
    answer, model = solution(name)["ANSWER"], solution(name)["build"]()
    assert homework.check(answer, name) and not homework.check(answer + 10, name)
    if not homework.EXERCISES[name].startswith("number"):
        assert homework.check(model, name).correct
        assert all(variable.value is None for variable in model.component_data_objects(pyo.Var))


def test_the_smallest_big_m():
    model = solution("big-m")["build"]()
    values = [bilevel.solve(model, "kkt", complementarity="big-m", big_m=m).objective for m in (50, 99, 100)]
    assert values == pytest.approx([-11, -11, -13])


def polygon(leader="min x - 4*y", follower="min y", *more):
    rows = ("x + y >= 4", "x - y <= 2", "x + 2*y <= 17", "y <= 2*x + 1", *more)
    return model_of(level(leader, x=(0, 9)), level(follower, *rows, y=(0, 9)))


@pytest.mark.parametrize(
    ("answer", "exercise", "hint"),
    [
        (polygon("max 4*y - x"), "polygon", "Correct. Your model's optimum is 13."),
        (polygon(follower="max y"), "polygon", "could choose everything"),
        (polygon("min x - 4*y", "min y", "y >= x - 1"), "coupling", "which level owns"),
        (polygon("max x - 4*y"), "polygon", "minimize or maximize"),
        (polygon("min x - 5*y"), "polygon", "Compare"),
        (polygon("min x", "min y", "y >= 8"), "polygon", "is infeasible"),
        (pyo.ConcreteModel(), "polygon", "cannot be solved"),
        (-25, "polygon", "relaxation's value"),
        (13, "polygon", "the sign"),
        ("unbounded", "polygon", "Not yet"),
    ],
)
def test_feedback_points_at_the_mistake_and_hides_the_answer(answer, exercise, hint):
    feedback = homework.check(answer, exercise)
    assert hint in str(feedback)
    assert feedback.correct == hint.startswith("Correct")
    assert feedback.correct or not re.search("-1[13]", feedback.message)


@given(st.floats(-1e12, 1e12), st.sampled_from([-1, 1]))
def test_a_keys_tolerance(value, side):
    key, size = homework.answer_key(value), max(abs(value), 0.01)
    assert homework.check(value + side * 4.9e-4 * size, key)
    assert not homework.check(value + side * 1.5e-3 * size, key)


def test_keys_for_a_lecturers_own_model():
    assert homework.answer_key(polygon()) == homework.EXERCISES["polygon"]
    assert homework.check(-13, polygon())
    assert homework.check("infeasible", homework.answer_key(polygon("min x", "min y", "y >= 8")))


@pytest.mark.parametrize(
    ("answer", "exercise", "message"),
    [
        (1, "musem", "museum"),
        (1, "min-12", "answer key"),
        (1, 3, "answer key"),
        (float("nan"), "ties", "finite number"),
        ("12", "ties", "finite number"),
        (polygon(), "big-m", "asks for a number"),
    ],
)
def test_bad_input_is_refused(answer, exercise, message):
    with pytest.raises(bilevel.InputError, match=message):
        homework.check(answer, exercise)


def numbers_of(model):
    """Each objective's sense or constraint's limits, with its coefficients of x and y."""

    def coefficients(expr):
        terms = generate_standard_repn(expr)
        by_name = {v.local_name: int(c) for v, c in zip(terms.linear_vars, terms.linear_coefs, strict=True)}
        return by_name.get("x", 0), by_name.get("y", 0)

    objectives = [(int(o.sense), *coefficients(o.expr)) for o in (model.profit, model.follower.goal)]
    rows = [(c.local_name, c.lb, c.ub, *coefficients(c.body)) for c in model.component_data_objects(pyo.Constraint)]
    return objectives, [(name, *(None if n is None else int(n) for n in numbers)) for name, *numbers in rows]


def test_a_seed_gives_the_same_problem_in_every_release():
    """Never update this digest: lecturers have handed these problems out."""
    seeds = [0, 1, 2, "ada@example.org", "Zoë"]
    drawn = [numbers_of(bilevel.load("random-exercise", seed=seed, kind=kind)) for kind in KINDS for seed in seeds]
    assert len(set(map(repr, drawn))) == len(drawn)
    assert hashlib.sha256(repr(drawn).encode()).hexdigest()[:16] == "dba8fa6ed26c2301"


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("seed", range(2))
def test_a_drawn_optimum_is_whole_unique_and_not_the_relaxations(seed, kind):
    model = bilevel.load("random-exercise", seed=seed, kind=kind)
    ((_, p, q), (sense, _, _)), rows = numbers_of(model)

    def holds(x, y, *, coupling):
        kept = (row for row in rows if coupling or row[0] != "coupling")
        return all(a * x + b * y <= high if low is None else a * x + b * y >= low for _, low, high, a, b in kept)

    # A response to a whole x is a multiple of 1/60, since no coefficient passes 5.
    ys = range(11) if kind == "integer" else [Fraction(k, 60) for k in range(601)]
    columns = {x: [y for y in ys if holds(x, y, coupling=False)] for x in range(11)}
    relaxed = max((p * x + q * y, x, y) for x in columns for y in columns[x] if holds(x, y, coupling=True))
    responses = [(x, column[0] if sense == 1 else column[-1]) for x, column in columns.items() if column]
    best, *others = sorted(((p * x + q * y, x, y) for x, y in responses if holds(x, y, coupling=True)), reverse=True)
    assert all(other[0] < best[0] for other in others)
    assert best[2] == int(best[2]) and relaxed[0] > best[0] and relaxed[1] != best[1]
    result = bilevel.solve(model, workers=1)
    assert (result.status, result.objective) == ("optimal", pytest.approx(best[0], abs=1e-5))
