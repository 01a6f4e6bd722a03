"""Runs on an existing Dask cluster, whose workers need swarm-hil but none of the user's files."""

import functools
import hashlib
import itertools
import tempfile
import threading
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path
from typing import Any

from ..errors import InputError, describe, require
from ..experiment.files import files_of, paths_in
from ..experiment.settings import Settings
from ..provenance import harness_code
from .pool import Pool
from .work import Outcome, Run, digest, perform

_alone = threading.Lock()  # a tick holds the interpreter anyway, and imports must not race


@functools.cache
def _scratch() -> tempfile.TemporaryDirectory[str]:
    return tempfile.TemporaryDirectory(prefix="hil-")


def _read(files: list[Path]) -> dict[str, bytes]:
    return {file.as_posix(): file.read_bytes() for file in files}


def perform_remotely(run: Run, version: str, files: dict[str, bytes]) -> tuple[Outcome, bytes | None]:
    """On a worker: unpack the user's files once, run, and return the log too if one is wanted."""

    def moved(path: str) -> Path:
        return Path(_scratch().name, version, path.replace(":", "").lstrip("/"))

    with _alone:
        for path, content in files.items():
            if not moved(path).exists():
                moved(path).parent.mkdir(parents=True, exist_ok=True)
                moved(path).write_bytes(content)
        sections = run.trial.settings.model_dump()
        for section, key, file in paths_in(sections):
            section[key] = section[key].replace(str(file), str(moved(file.as_posix())))
        log = run.log and Path(_scratch().name, "log.h5")
        outcome = perform(replace(run, trial=replace(run.trial, settings=Settings.model_validate(sections)), log=log))
        return outcome, log.read_bytes() if log and outcome["status"] != "error" else None


@contextmanager
def cluster(address: str) -> Iterator[Pool]:
    """A pool on the cluster whose scheduler is at `address`."""
    distributed = require("distributed", "studies")
    try:
        client = distributed.Client(address, timeout=10, set_as_default=False)
    except (OSError, ValueError) as error:
        raise InputError(f"--scheduler {address}: {error}. Give the address that `dask scheduler` printed.") from None
    bundles: dict[str, Any] = {}

    def submit(run: Run) -> Any:
        files = files_of(run.trial)
        version = hashlib.sha256(repr([(file, digest(file)) for file in files]).encode()).hexdigest()[:16]
        if version not in bundles:  # sent once, and kept by the cluster
            bundles[version] = client.submit(dict, list(_read(files).items()), key=f"hil-files-{version}")
        return client.submit(perform_remotely, run, version, bundles[version], pure=False)

    def remote(runs: Iterable[Run]) -> Iterator[tuple[Any, Outcome]]:
        runs = iter(runs)
        flying = {submit(run): run for run in itertools.islice(runs, 8 * sum(client.nthreads().values()))}
        for future in (done := distributed.as_completed(flying, loop=client.loop)):
            run = flying.pop(future)
            try:
                outcome, log = future.result()
            except Exception as error:
                outcome, log = {"status": "error", "reason": describe(error)}, None
            if run.log and log:
                run.log.write_bytes(log)
            yield run.tag, outcome
            for following in itertools.islice(runs, 1):
                flying[added := submit(following)] = following
                done.add(added)

    with client:
        try:
            client.wait_for_workers(1, timeout=60)
            same = all(code == harness_code() for code in client.run(harness_code).values())
        except Exception as error:
            raise InputError(f"--scheduler {address}: {describe(error)}. Start workers that have swarm-hil.") from None
        if not same:
            raise InputError(f"--scheduler {address}: a worker's swarm-hil differs. Install the same one.")
        yield remote
