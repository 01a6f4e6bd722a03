import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

from hil.loop.simulate import simulate_to_log
from hil.loop.simulation import Simulation
from tests.benchmarks import earlier, peer
from tests.helpers import ROOT, run, sections, swarm, trial, write


def step(trial):
    assert Simulation.of(trial).run(lambda block: None).status == "complete"


def peak_memory(*arguments):
    """Of a `hil` command, [MB]."""
    script = "import resource, subprocess, sys; subprocess.run(sys.argv[1:], check=True, capture_output=True);"
    script += "print(resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss)"
    return int(subprocess.check_output([sys.executable, "-c", script, sys.executable, "-m", "hil", *arguments])) / 1e3


def test_the_peer_simulates_the_same_system():
    log = run()
    np.testing.assert_allclose(peer.simulate(log["master/position"]), log["robots/position"], atol=1e-12)


@pytest.mark.parametrize(("logged", "target"), [(False, 50), (True, 10)])
def test_beside_python_control(benchmark, report, logged, target):
    case = trial(duration=100)
    work = (lambda: simulate_to_log(case, Path("t.h5"))) if logged else (lambda: step(case))
    benchmark.pedantic(work, rounds=7, warmup_rounds=1)
    own, other = benchmark.stats["min"] / 100_000, peer.seconds_per_tick()
    report(tick_us=own * 1e6, peer_us=other * 1e6, ratio=other / own)
    assert other / own > target


@pytest.mark.parametrize("device", ["point_mass", "mock_touch"])
def test_a_tick_beside_an_earlier_commit(benchmark, report, before, device):
    def both():
        times.append([earlier.measure(path, earlier.TICK, file) for path in (before, ROOT)])

    file, times = write(duration=100, swarm=swarm(device=device)), []
    benchmark.pedantic(both, rounds=3)
    then, now = np.min(times, axis=0)
    report(earlier_us=then * 1e6, now_us=now * 1e6, ratio=now / then)
    assert now / then < 1.15


def test_stepping_from_python_beside_python_control(benchmark, report):
    def steps():
        simulation.reset()
        for _ in range(5000):
            simulation.step(forces)

    forces = np.zeros((3, 3))
    with Simulation(sections(duration=5)) as simulation:
        benchmark.pedantic(steps, rounds=5, warmup_rounds=1)
    own, other = benchmark.stats["min"] / 5000, peer.seconds_per_tick()
    report(step_us=own * 1e6, peer_us=other * 1e6, ratio=other / own)
    assert own < other


def test_a_tick_grows_linearly_with_the_swarm(benchmark, report):
    cost = {}
    for robots in (3, 30, 300):
        case = trial(swarm=swarm([(n // 2, n) for n in range(2, robots + 1)]), duration=3000 / robots)
        cost[f"us_per_robot_of_{robots}"] = peer.best(lambda case=case: step(case)) / 3
    benchmark.pedantic(step, (case,), rounds=1)
    report(**cost)
    assert max(cost.values()) < 2 * min(cost.values())


def test_memory_does_not_follow_duration(benchmark, report):
    short = [peak_memory("run", write(duration=100)) for _ in range(2)][-1]  # the first may compile
    long = benchmark.pedantic(peak_memory, ("run", write(duration=1000)), rounds=1)
    report(short_mb=short, long_mb=long, ratio=long / short)
    assert long / short < 1.5
