"""One run of a study, and what identifies its result."""

import contextlib
import functools
import hashlib
import json
import pickle
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import cloudpickle

from ..analysis.metrics import outcome
from ..experiment.files import files_of
from ..experiment.trial import Trial
from ..loop.simulate import simulate_to_log
from ..loop.simulation import Simulation
from ..native.fingerprint import undescribed
from ..native.provenance import harness_code, plugin_code
from ..plugin import objects
from ..support.errors import InputError, Mistake, describe

Outcome = dict[str, Any]  # status, reason and the metrics. The status "error" is the harness's or the machine's.


@dataclass(frozen=True)
class Run:
    """A trial on mocks, with its seed.

    Attributes:
        tag: Comes back with its outcome.
        code: What `code_of` gave when the study began. A worker that finds anything else does not run it.
        log: Where to write one.
    """

    tag: Any
    trial: Trial
    seed: int
    code: dict[str, str]
    log: Path | None = None


def perform(run: Run, stop: Callable[[], str] = lambda: "") -> Outcome:
    """Run it. Whatever goes wrong is an outcome too. `stop` is asked between blocks of ticks, as in `simulate`."""
    trial = run.trial.with_seed(run.seed)
    try:
        if run.log or trial.settings.metrics:  # a user's metric is a function of the log
            log = simulate_to_log(trial, run.log, stop)
            return {"reason": log.reason} | log.metrics
        with Simulation.of(trial) as simulation:
            meter = trial.meter(simulation.identities())
            return {"reason": ""} | outcome(*simulation.run(meter.feed, stop), meter.result())
    except Exception as error:
        return {"status": "error", "reason": describe(error)}


@functools.lru_cache(maxsize=256)
def _digest(path: Path, *_version: int) -> str:
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()


def digest(path: Path) -> str:
    """Of a file's content."""
    return _digest(path, path.stat().st_ctime_ns, path.stat().st_size)


def code_of(trial: Trial) -> dict[str, str]:
    """A digest of each thing that a trial runs or reads, by a name that is the same on any computer."""
    code = {"swarm-hil": harness_code()}
    named = [(kind.__name__, plugin_code(kind)) for kind in trial.classes()]
    named += [(name, plugin_code(metric.function)) for name, metric in trial.metrics().items()]
    named += [(file.name, digest(file)) for file in files_of(trial)]
    for name, own in sorted(named):
        code[name] = code.get(name, "") + own  # two files may share a name
    return code


def code_to_send(trial: Trial) -> dict[str, str]:
    """`code_of` a trial that is about to go to workers. It is refused if it cannot get there."""
    if kinds := trial.objects():
        try:
            pickle.dumps(trial)
        except Exception as error:
            raise InputError(
                f"{' or '.join(kinds)} cannot be sent to a worker: {describe(error).rstrip('.')}. "
                "Put it in a file, and name it as my_file.py:name."
            ) from None
    return code_of(trial)


def differences(trial: Trial, code: dict[str, str]) -> list[str]:
    """The names of whatever is not, in this process, as `code` says."""
    try:
        here = code_of(trial)
    except (Mistake, InputError, OSError) as error:
        return [f"a plug-in or file ({error})"]
    return [name for name in code | here if code.get(name) != here.get(name)]


def fingerprint(*parts: Any) -> str:
    """A digest of plain data."""
    return hashlib.sha256(json.dumps(parts, default=str).encode()).hexdigest()[:32]


def _held(trial: Trial) -> str:
    """A digest of what the caller's own objects hold that `code_of` cannot see into, such as a trained model."""
    held = hashlib.sha256()
    for part in undescribed([getattr(objects[kind], "function", objects[kind]) for kind in trial.objects()]):
        with contextlib.suppress(Exception):  # then it does not travel: a worker imports it
            held.update(cloudpickle.dumps(part))
    return held.hexdigest()


def identity(trial: Trial, code: dict[str, str]) -> str:
    """A digest of all that decides a trial's metrics but its seed: settings, code and recordings."""
    return fingerprint(
        trial.settings.model_dump(exclude={"seed", "expect", "description", "label"}), code, _held(trial)
    )
