import math
import signal
from dataclasses import dataclass

import pytest
from fake_time import FakeTimer

from bilevel.toolkit import Clock


@dataclass
class PausingTask:
    """Each wait takes three seconds."""

    timer: FakeTimer
    paused: float = 0.0
    called_off_at: float = math.inf

    def wait(self):
        self.timer.advance(3)
        self.paused += 3


@pytest.fixture
def timer():
    return FakeTimer()


def test_a_clock_runs_out(timer):
    clock = Clock(10, timer=timer)
    timer.now = 4
    assert (clock.elapsed, clock.remaining, clock.overdue, clock.expired) == (4, 6, -6, False)
    timer.now = 11
    assert (clock.remaining, clock.overdue, clock.expired) == (0, 1, True)
    assert Clock(timer=timer).remaining == math.inf


def test_a_portion_is_a_share_of_what_is_left_and_keeps_the_start(timer):
    clock = Clock(10, timer=timer)
    timer.now = 2
    assert (clock.portion(0.5).remaining, clock.portion(0.5, at_most=1).remaining) == (4, 1)
    assert clock.portion(0.5).elapsed == 2


def test_an_interrupt_stops_portions_at_once_and_the_whole_after_its_grace(timer):
    clock = Clock(100, grace=3, timer=timer)
    step = clock.portion(0.5)
    step.interrupt()
    assert (step.expired, clock.interrupted, clock.remaining) == (True, True, 3)
    step.abort()
    assert clock.expired


def test_only_a_checkpoint_waits(timer):
    task = PausingTask(timer)
    clock = Clock(100, timer=timer).in_turn(task)
    assert (clock.expired, clock.remaining, clock.portion(0.5).remaining, task.paused) == (False, 100, 50, 0)
    assert clock.checkpoint()
    assert clock.remaining == 97
    assert not Clock(timer=timer).checkpoint()


def test_a_pause_does_not_count_against_a_step_but_never_extends_the_limit(timer):
    clock = Clock(10, timer=timer).in_turn(PausingTask(timer))
    clock.checkpoint()
    step = clock.portion(at_most=2)
    step.checkpoint()
    assert (step.remaining, clock.remaining) == (2, 4)
    step.checkpoint()
    assert (step.remaining, clock.remaining) == (1, 1)


def test_a_clock_that_joins_a_task_keeps_its_grace_and_stops_when_the_task_is_called_off(timer):
    task, whole = PausingTask(timer), Clock(100, grace=3, timer=timer)
    joined = whole.in_turn_with(whole.portion(0.1).in_turn(task))
    whole.interrupt()
    assert (joined.remaining, joined.called_off) == (3, False)
    task.called_off_at = timer.now
    assert (joined.expired, joined.called_off, whole.expired) == (True, True, False)


def test_the_first_ctrl_c_interrupts_and_the_second_raises():
    previous = signal.signal(signal.SIGINT, signal.default_int_handler)
    clock = Clock()
    try:
        with clock.stopping_on_ctrl_c():
            signal.raise_signal(signal.SIGINT)
            assert clock.expired
            with pytest.raises(KeyboardInterrupt):
                signal.raise_signal(signal.SIGINT)
        assert signal.getsignal(signal.SIGINT) is signal.default_int_handler
    finally:
        signal.signal(signal.SIGINT, previous)
