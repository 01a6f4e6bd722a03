import logging
import shutil
import sys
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
