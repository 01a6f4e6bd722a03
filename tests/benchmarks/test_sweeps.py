import itertools
import os

import numpy as np

import hil
from tests.benchmarks import peer
from tests.benchmarks.test_speed import peak_memory
from tests.helpers import EXPERIMENTS, write

FOLDERS = (f"out{n}" for n in itertools.count())


def timed(file, jobs):
    return peer.best(lambda: hil.sweep(file, next(FOLDERS), jobs=jobs, figures=False), 1)


def test_per_core_and_on_two(benchmark, report):
    """Whole sweeps of 45 s runs, with the start of the workers, the metrics and the CSV.

    A shared machine's speed drifts, so each round has its own peer, and the median round counts.
    """

    def one_round():
        before = peer.seconds_per_tick()
        os.sched_setaffinity(0, [min(cores)])  # or the coordinator would borrow a second core
        try:
            one = timed(file, 1)
        finally:
            os.sched_setaffinity(0, cores)
        tick, other = one / 1500 / 45_000, (before + peer.seconds_per_tick()) / 2
        rounds.append((1e6 * tick, 1e6 * other, other / tick, one / timed(file, 2)))

    file, cores, rounds = write(duration=45, sweep={"repeats": 1500}), os.sched_getaffinity(0), []
    benchmark.pedantic(one_round, rounds=3)
    found = dict(zip(("tick_us", "peer_us", "ratio", "two_cores"), np.median(rounds, axis=0), strict=True))
    report(**found)
    assert found["ratio"] > 100
    assert found["two_cores"] > 1.7


def test_a_thousand_runs_of_the_touch_rig(benchmark, report):
    options = {"trials": ["dynamic"], "overrides": {"duration": 10, "sweep.repeats": 1000}}
    study = benchmark.pedantic(hil.sweep, (EXPERIMENTS / "fast_move.yaml", "o"), options, rounds=1)
    report(seconds=benchmark.stats["min"])
    assert (study.runs, study.failed) == (1000, 0)


def test_memory_does_not_follow_the_runs(benchmark, report):
    few = [peak_memory("sweep", write(duration=0.1, sweep={"repeats": 1000})) for _ in range(2)][-1]
    many = benchmark.pedantic(peak_memory, ("sweep", write(duration=0.1, sweep={"repeats": 20_000})), rounds=1)
    report(few_mb=few, many_mb=many, ratio=many / few)
    assert many / few < 1.1
