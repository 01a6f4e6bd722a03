"""`hil run fast_move.yaml` on two cores, in units of the time that its libraries take to import."""

import os
import subprocess
import sys
import time

import numpy as np
import pytest

from tests.helpers import EXPERIMENTS

IMPORTS = ("-c", "import numpy, h5py, numba, matplotlib.figure")
RUN = ("-m", "hil", "run", EXPERIMENTS / "fast_move.yaml")
ROUNDS = 3


@pytest.fixture
def two_cores():
    cores = os.sched_getaffinity(0)
    if len(cores) < 2:
        pytest.skip("needs two cores")
    os.sched_setaffinity(0, sorted(cores)[:2])
    yield
    os.sched_setaffinity(0, cores)


@pytest.mark.usefixtures("two_cores")
def test_the_main_job_beside_its_imports(benchmark, report, tmp_path):
    def seconds(*words, compiles=False):
        # Python's bytecode is kept, as an installation has it. Numba's cache is new in each round.
        folders = {"PYTHONPYCACHEPREFIX": tmp_path / "bytecode", "NUMBA_CACHE_DIR": tmp_path / f"numba{len(rounds)}"}
        environment = os.environ | folders | {"PYTHONDONTWRITEBYTECODE": ""}
        began = time.perf_counter()
        done = subprocess.run([sys.executable, *words], env=environment, check=True, capture_output=True, text=True)
        took = time.perf_counter() - began
        assert ("Compiling" in done.stderr) == compiles
        return took

    def one_round():
        before, first = seconds(*IMPORTS), seconds(*RUN, compiles=True)
        warm, bare = seconds(*RUN), seconds(*RUN, "--no-figures")
        rounds.append((min(before, seconds(*IMPORTS)), first, warm, bare))

    rounds = []
    benchmark.pedantic(one_round, rounds=1 + ROUNDS)
    imports, first, warm, bare = np.min(rounds[1:], axis=0)  # the first round makes the bytecode and the font cache
    report(imports_s=imports, first_s=first, warm_s=warm, no_figures_s=bare)
    report(first_ratio=first / imports, warm_ratio=warm / imports, no_figures_ratio=bare / imports)
    assert first / imports <= 15
    assert warm / imports <= 5
