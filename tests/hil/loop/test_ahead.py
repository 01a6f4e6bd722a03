"""A second process compiles for this one, which never depends on it."""

import functools
import importlib
import os
import time
from pathlib import Path

import numba
import pytest

from hil.native import ahead, jit

SOURCE = """
def total(a, b, c): return a + b + c
def product(a, b, c): return a * b * c
def wrong(a, b, c): return a.missing
"""


@pytest.fixture
def mine(monkeypatch, tmp_path):
    """A module of functions, and an empty cache."""
    Path(f"{tmp_path.name}.py").write_text(SOURCE)
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.setattr(numba.config, "CACHE_DIR", str(tmp_path / "cache"))
    monkeypatch.setattr(jit, "has_spare_core", lambda: True)
    monkeypatch.setattr(jit, "_ahead", started := [])
    yield importlib.import_module(tmp_path.name)
    for one in started:
        one.close()


def test_what_it_has_compiled_is_only_loaded(mine, monkeypatch):
    jit.compile_ahead(mine.total, {mine.product: functools.partial(jit.native, mine.product)})
    monkeypatch.setattr(jit, "_for_addresses", None)
    assert jit.native(mine.product)(2, 3, 4) == 24
    assert jit.native(mine.total)(2, 3, 4) == 9
    assert jit._ahead[0]._child.process.returncode is not None


def test_none_starts_for_what_is_in_the_cache(mine):
    jit.native(mine.total)
    del jit._natives[mine.total]
    jit.compile_ahead(mine.total, {})
    assert not jit._ahead


def test_an_error_is_raised_here_and_printed_nowhere(mine, capfd):
    jit.compile_ahead(mine.wrong, {})
    with pytest.raises(numba.TypingError, match="missing"):
        jit.native(mine.wrong)
    assert "Traceback" not in capfd.readouterr().err


@pytest.mark.parametrize(
    ("job", "patience"), [(functools.partial(os._exit, 1), 60), (functools.partial(time.sleep, 60), 0)]
)
def test_one_that_dies_or_hangs_is_done_without(mine, monkeypatch, job, patience):
    monkeypatch.setattr(ahead, "PATIENCE", patience)
    jit._ahead.append(ahead.Ahead({mine.total: job}))
    assert jit.native(mine.total)(2, 3, 4) == 9
    assert jit._ahead[0]._child.process.returncode is not None


def test_a_worker_starts_none(monkeypatch):
    monkeypatch.setattr(os, "sched_getaffinity", lambda _: {0, 1}, raising=False)
    assert ahead.has_spare_core()
    monkeypatch.setattr(ahead.serving, "is_set", lambda: True)
    assert not ahead.has_spare_core()
