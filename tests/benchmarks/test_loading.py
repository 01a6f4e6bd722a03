from pathlib import Path

import numpy as np

import hil
from tests.benchmarks import peer
from tests.benchmarks.test_speed import peak_memory
from tests.helpers import run, write


def test_an_hour_of_motion(benchmark, report):
    def check(minutes):
        file = write(controller="p_plus_d", operator={"kind": "recording", "file": f"{minutes}.csv", "unit": "m"})
        return peak_memory("check", file)

    time = np.arange(3_600_000) / 1000
    rows = np.c_[time, 0.05 * np.sin(np.outer(time, [1, 2, 3]))]
    for minutes in (1, 15, 60):
        np.savetxt(f"{minutes}.csv", rows[: minutes * 60_000], "%.6f", ",", header="t,x,y,z", comments="")
    base, quarter, hour = check(1), check(15), benchmark.pedantic(check, (60,), rounds=1)
    seconds = {f"minutes_{minutes}_s": peer.best(lambda minutes=minutes: check(minutes), 1) for minutes in (1, 15, 60)}
    growth = (hour - base) / (quarter - base) * 14 / 59
    numpy = peer.best(lambda: np.loadtxt("60.csv", delimiter=",", skiprows=1), 1)
    report(**seconds, loadtxt_s=numpy, file_mb=Path("60.csv").stat().st_size / 1e6, peak_mb=hour, memory_growth=growth)
    assert growth < 1.3


def test_an_hour_of_log(benchmark, report):
    path = run(duration=3600).path
    benchmark.pedantic(lambda: hil.load_log(path).metrics, rounds=1)
    report(metrics_s=benchmark.stats["min"], file_mb=path.stat().st_size / 1e6)
    assert hil.load_log(path).ticks == 3_600_000
