"""Timing logic, on a fake clock."""

import pytest

from hil.paced.clock import Pacer
from hil.paced.supervisor import BEAT, DISARM, PATIENCE, POLL, watch


class Clock:
    now = 100.0

    def __call__(self):
        return self.now

    def sleep(self, seconds):
        self.now += seconds + 1e-5  # a sleep always overshoots


def test_deadlines_are_absolute_and_a_stall_brings_no_burst():
    clock = Clock()
    pacer, woke, missed = Pacer(1e-3, None, clock, clock.sleep), [], []
    for tick in range(1000):
        missed.append(pacer.wait()[1])
        woke.append(clock.now - 100)
        clock.now += 0.0105 if tick == 10 else 3e-4
    assert missed == [0] * 11 + [9] + [0] * 988
    assert woke[11:14] == pytest.approx([0.0205, 0.021, 0.022], abs=3e-5)
    assert woke[-1] == pytest.approx(1.008, abs=3e-5)


@pytest.mark.parametrize(
    ("heard", "step", "fate"),
    [
        ([BEAT, *[None] * 99], POLL, "hung"),
        ([BEAT, b""], POLL, "died"),
        ([BEAT, BEAT + DISARM, *[None] * 99, b""], POLL, ""),
        ([*[None] * 99, b""], POLL, ""),  # opening a device may take long
        ([*[BEAT, *[None] * 10] * 9, DISARM, b""], POLL, ""),
        ([BEAT, None, BEAT, DISARM, b""], 1.0, ""),  # the whole machine stood still
    ],
)
def test_the_supervisor_s_verdict(heard, step, fate):
    clock, script = Clock(), iter(heard)

    def listen():
        clock.now += step
        return next(script)

    assert watch(listen, PATIENCE, clock) == fate
    assert fate != "hung" or clock.now - 100 < 0.075
