"""The code that ran is the code that is named."""

import collections
import enum
import errno
import math
import subprocess
import sys
from pathlib import Path

import numba
import numpy as np
import pytest

import hil
from hil.loop.simulation import Simulation
from hil.loop.tick import ticks
from hil.native.fingerprint import fingerprint, undescribed
from hil.native.jit import entry
from hil.native.provenance import plugin_code
from tests.helpers import controller, run, sections, trial

LAW = "    compiled = True\n    def step(self, robot): return helper.squash(0.5), 0., 0."


def force(law):
    return run(controller=law, duration=0.001)["robots/control"][0, 0, 0]


def test_an_edit_to_another_file_is_never_stale():
    law = controller(LAW, head="import helper")
    for source, expected in {
        "from math import tanh as squash": math.tanh(0.5),
        "from math import sin as squash": math.sin(0.5),
        "def squash(x): return 0.25": 0.25,
        "def squash(x): return 0.75": 0.75,
    }.items():
        Path("helper.py").write_text(source)
        assert force(law) == pytest.approx(expected)


def test_a_global_that_changes_between_runs_is_seen():
    Path("helper.py").write_text("GAIN = 2.0\ndef squash(x): return GAIN * x")
    law = controller(LAW, head="import helper")
    assert force(law) == 1
    sys.modules["helper"].GAIN = 4.0
    assert force(law) == 2


def first():
    return 1


def second():
    return 2


@pytest.mark.parametrize(
    ("one", "other"),
    [
        (math.tanh, math.sin),
        (np.sin, np.cos),
        (np.sum, np.mean),
        (np.float32, np.float64),
        (np, math),
        (max, min),
        (1, 1.0),
        (slice(1), slice(2)),
        (numba.int32, numba.int64),
        (enum.Enum("Mode", {"on": 1}), enum.Enum("Mode", {"on": 2})),
        (collections.namedtuple("P", "a b")(1, 2), collections.namedtuple("P", "b a")(1, 2)),
        (numba.njit(first), numba.njit(first, fastmath=True)),
        ((first, second, first), (first, second, second)),
        (lambda *, k=1: k, lambda *, k=2: k),
    ],
)
def test_whatever_a_name_stands_for_is_in_the_fingerprint(one, other):
    def of(value):
        return fingerprint(eval("lambda: thing", {"thing": value, "__name__": "mine"}))

    assert of(one) == of(one) != of(other)
    assert of(one)[1]


def test_what_is_not_understood_is_not_cached():
    thing = object()
    assert not fingerprint(lambda: thing)[1]


@pytest.mark.parametrize("ending", ["nbi", "nbc"])
@pytest.mark.parametrize("keep", [0, 40])
def test_a_damaged_cache_is_made_again(monkeypatch, ending, keep):
    def total(a, b, c):
        return a + b + c

    monkeypatch.setattr(numba.config, "CACHE_DIR", str(Path("cache").absolute()))
    entry(total)
    (file,) = Path("cache").rglob(f"*.{ending}")
    file.write_bytes(file.read_bytes()[:keep])
    assert entry(total).ctypes(1, 2, 3) == 6
    monkeypatch.setattr("hil.native.jit._for_addresses", None)  # so it can only be loaded
    assert entry(total).ctypes(1, 2, 3) == 6


def test_a_cache_that_cannot_be_written_costs_only_time(monkeypatch):
    def total(a, b, c):
        return a + b + c

    def refuse(*_):
        raise OSError(errno.ENOSPC, "No space left on device")

    monkeypatch.setattr(numba.config, "CACHE_DIR", str(Path("cache").absolute()))
    monkeypatch.setattr("numba.core.caching.IndexDataCacheFile.save", refuse)
    assert entry(total).ctypes(1, 2, 3) == 6


def in_a_new_process(script):
    done = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True, timeout=300)
    assert done.returncode == 0, done.stderr
    return done.stdout


def test_a_callee_prints_whether_it_is_compiled_or_loaded(monkeypatch):
    monkeypatch.setenv("NUMBA_CACHE_DIR", str(Path("cache").absolute()))
    Path("mine.py").write_text("def say(a): print('got', a)\ndef speak(a, b, c):\n    say(a)\n    return a\n")
    script = "import mine; from hil.native import jit; {}; own = jit.entry(mine.speak); print(own.ctypes(7, 0, 0))"
    script += "; import numba; numba.njit(lambda: mine.say(8))()"
    assert in_a_new_process(script.format("pass")) == "got 7\n7\ngot 8\n"
    assert in_a_new_process(script.format("jit._for_addresses = None")) == "got 7\n7\ngot 8\n"


def test_a_warm_run_loads_none_of_the_compiler():
    experiment = sections(duration=0.01)
    hil.simulate(experiment)
    script = f"import sys, hil; hil.simulate({experiment}); print('numba.np.arraymath' in sys.modules)"
    assert in_a_new_process(script) == "False\n"


def test_the_log_names_the_code_that_was_loaded():
    law = controller("    def step(self, robot): return 0, 0, 0")
    before = run(controller=law, duration=0.001).attributes["controller_code"]
    rig = Simulation.of(trial(controller=law))
    controller("    def step(self, robot): return 1, 0, 0")
    assert rig.identities()[1]["controller_code"] == before
    assert run(controller=law, duration=0.001).attributes["controller_code"] != before


def test_running_out_of_memory_on_a_recording_is_bad_input(monkeypatch):
    def exhaust(*_):
        raise MemoryError

    monkeypatch.setattr("hil.experiment.trial.read_motion", exhaust)
    with pytest.raises(hil.InputError, match="operator needs more memory"):
        run(operator={"kind": "recording", "file": "m.csv"})


def test_the_core_reaches_nothing_that_would_keep_it_out_of_the_cache():
    assert undescribed([ticks, hil.Robot, hil.Port]) == []


def test_a_plug_in_from_a_file_is_named_by_its_source_alone(monkeypatch):
    """Its compiled form differs between Pythons, and takes far longer to go through than a short run does."""
    monkeypatch.setattr("hil.native.provenance.fingerprint", None)
    kinds = [*trial().classes(), trial(controller=controller("    def step(self, robot): return 0, 0, 0")).classes()[0]]
    assert len({plugin_code(kind) for kind in kinds}) == 5
