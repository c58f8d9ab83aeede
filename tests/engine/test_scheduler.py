"""The scheduler's decisions, with no threads: each test plays the tasks, and moves the time."""

import pytest
from fake_time import FakeTimer

from bilevel.engine.portfolio.scheduler import Scheduler
from bilevel.toolkit import Clock

STEP = 1 / 64


def scheduler_of(priorities, **keywords):
    scheduler = Scheduler(1.0, FakeTimer(), **keywords)
    for name, priority in priorities.items():
        scheduler.add(name, priority, start=lambda task: None)
    return scheduler


def next_slice(scheduler):
    """Lets the running task reach a checkpoint at every step, until it loses the core. Returns its name and time."""
    task, start = scheduler.running, scheduler.timer.now
    while scheduler.may_continue(task):
        scheduler.timer.advance(STEP)
    return task.name, scheduler.timer.now - start - STEP


def test_slices_double_and_go_by_the_square_of_the_priority():
    scheduler = scheduler_of({"a": 60, "b": 30})
    scheduler.tick()
    slices = [next_slice(scheduler) for _ in range(8)]
    assert slices == [("a", 1), ("b", 0.5), ("a", 2), ("b", 0.5), ("a", 4), ("b", 1), ("a", 8), ("b", 2)]


@pytest.mark.parametrize(
    ("gap_at", "seconds"),
    [
        pytest.param(lambda t: 1.0, 1.0, id="stalled"),
        pytest.param(lambda t: 1.0 if t < 0.25 else 0.01, 1.0, id="stalled after a quick start"),
        pytest.param(lambda t: 0.1 ** min(t, 3), 3.5, id="closing for three seconds"),
    ],
)
def test_a_task_keeps_the_core_while_it_halves_the_gap(gap_at, seconds):
    scheduler = scheduler_of({"a": 60, "b": 30}, gap=lambda: gap_at(scheduler.timer.now))
    scheduler.tick()
    assert next_slice(scheduler) == ("a", pytest.approx(seconds, abs=0.1))


def test_a_task_that_only_polls_its_clock_loses_the_core():
    scheduler = scheduler_of({"poller": 60, "other": 30})
    scheduler.tick()
    clock = Clock(timer=scheduler.timer).in_turn(scheduler.running)
    scheduler.timer.now = 1.6
    assert not clock.expired
    scheduler.tick()
    assert scheduler.running.name == "other"


def test_a_task_in_one_long_call_loses_the_core_only_to_a_better_one():
    scheduler = scheduler_of({"better": 60, "worse": 30})
    scheduler.tick()
    scheduler.timer.now = 100
    scheduler.tick()
    assert next_slice(scheduler)[0] == "better"
    assert scheduler.running.name == "worse"
    scheduler.timer.advance(1.6)
    scheduler.tick()
    assert scheduler.running.name == "better"


def test_a_task_on_standby_runs_only_when_no_other_is_left():
    scheduler = scheduler_of({"a": 60, "b": 20, "c": 30})
    first, second, third = scheduler.tasks
    second.on_standby = third.on_standby = True
    scheduler.tick()
    scheduler.timer.now = 50
    assert scheduler.may_continue(first)
    scheduler.end(first)
    assert (scheduler.running, third.on_standby, second.has_started) == (third, False, False)


def test_only_the_first_task_starts_when_time_is_short():
    scheduler = scheduler_of({"a": 60, "b": 60}, may_start=lambda: False)
    scheduler.tick()
    scheduler.end(scheduler.tasks[0])
    assert scheduler.running is None
    assert [task.has_started for task in scheduler.tasks] == [True, False]


def test_a_waiting_task_is_called_off_once_the_work_is_over():
    scheduler = scheduler_of({"a": 60, "b": 60}, is_over=lambda: scheduler.tasks[1].has_started)
    scheduler.tick()
    clock = Clock(timer=scheduler.timer).in_turn(scheduler.running)
    scheduler.timer.now = 2
    clock.checkpoint()
    assert (clock.called_off, clock.expired, scheduler.running.name) == (True, True, "b")


def test_a_task_that_narrowed_the_gap_gets_a_longer_slice():
    def gap():
        return 1.0 if scheduler.timer.now < 1.2 else 0.8

    scheduler = scheduler_of({"a": 60, "b": 6}, gap=gap)
    scheduler.tick()
    assert [next_slice(scheduler)[1] for _ in range(6)] == [1, 0.5, 2, 1.5, 4, 0.5]
