import logging
import shutil
import subprocess
import sys
from pathlib import Path
from typing import NamedTuple

import pytest
from hypothesis import HealthCheck, settings

from hil.cli import main
from tests.emulators.bench import Bench, build_library
from tests.helpers import need

settings.register_profile(
    "quick", max_examples=25, deadline=None, derandomize=True, database=None, suppress_health_check=list(HealthCheck)
)
settings.load_profile("quick")


class Outcome(NamedTuple):
    code: int
    out: str
    err: str


@pytest.fixture(autouse=True)
def _own_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.fixture
def cli(monkeypatch, capsys):
    """Run `hil ...` in this process."""

    def call(*arguments):
        monkeypatch.setattr(sys, "argv", ["hil", *map(str, arguments)])
        with pytest.raises(SystemExit) as leaving:
            main()
        return Outcome(leaving.value.code or 0, *capsys.readouterr())

    yield call
    logging.getLogger("hil").handlers = []
    logging.getLogger("hil").setLevel(logging.NOTSET)


@pytest.fixture(scope="session")
def library(tmp_path_factory):
    need(shutil.which("cc"), "a C compiler, to build the stand-in libHD")
    return build_library(tmp_path_factory.mktemp("libhd"))


@pytest.fixture
def bench(library):
    """Start the emulators for an experiment file."""
    made = []

    def start(file, overrides=None):
        made.append(Bench(library, file, overrides))
        return made[-1]

    yield start
    for one in made:
        one.close()


@pytest.fixture
def spawn():
    """Start `hil ...` in the background, with its output in a file that `said()` reads."""
    started = []

    def start(*arguments, **options):
        output = Path(f"said{len(started)}.txt").absolute()
        with output.open("w") as file:
            command = [sys.executable, "-m", "hil", *map(str, arguments)]
            started.append(subprocess.Popen(command, stdin=subprocess.DEVNULL, stdout=file, stderr=file, **options))
        started[-1].said = output.read_text
        return started[-1]

    yield start
    for process in started:
        process.kill()
        process.wait()
