"""`hil sweep`: every trial in every scenario, at every combination of values, over the same seeds."""

import contextlib
import csv
import filecmp
import functools
import itertools
import json
import logging
import math
import pickle
import shlex
import sqlite3
import time
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from ..analysis.metrics import METRICS
from ..experiment.files import objects_in
from ..experiment.load import Experiment, Source, tell
from ..experiment.studies import MAX_RUNS
from ..experiment.trial import Trial
from ..support.errors import InputError, Refusal
from ..support.output import csv_text, replacing, results_folder, writing
from ..support.progress import progress
from .pool import Pool, pool
from .tally import MEASURES, Tally, heading
from .work import Outcome, Run, code_to_send, identity

STORE = "results.sqlite"
_MADE = ("results.csv", "report.html", "figures/trade_off.*", "figures/along_*", "figures/map_*")


@dataclass(frozen=True)
class Study:
    """What a sweep, a tuning or a search for fronts left in `folder`.

    Attributes:
        runs: The rows of results.csv.
        reused: How many of them an earlier sweep had done.
        failed: How many did not complete.
        table: The comparison, as rows of text under a heading.
        experiment: The tuned experiment file, after a tuning.
    """

    folder: Path
    runs: int
    reused: int
    failed: int
    table: list[list[str]]
    experiment: Path | None = None


class Grid:
    """The cells of a sweep: each is a trial at one point. Row n of the results is a cell and a seed.

    Args:
        scenarios: Names, each with further overrides; by default the file's.

    Attributes:
        own: The headings of the experiment's own metrics, by name, from the cells that have been made.
    """

    def __init__(
        self, experiment: Experiment, trials: Sequence[str], scenarios: Mapping[str, Mapping[str, Any]] | None = None
    ) -> None:
        self.experiment, self.trials = experiment, experiment.select(trials)
        self.scenarios = scenarios or {name: {} for name in experiment.studies.scenarios}
        self.axes = ({"scenario": list(self.scenarios)} if self.scenarios else {}) | experiment.studies.sweep.vary
        self.repeats = experiment.studies.sweep.repeats
        self.own: dict[str, str] = {}
        self._is_for_a_shell = experiment.is_file and not objects_in([experiment.tree, experiment.overrides])
        self.cells = len(self.trials) * math.prod(map(len, self.axes.values()))
        if self.cells * self.repeats > MAX_RUNS:
            place = experiment.tree.places.get("sweep", experiment.file)
            raise InputError(f"{place}: sweep makes more than the limit of {MAX_RUNS:,} runs. Vary fewer values.")

    def labels(self) -> Iterator[tuple[str, dict[str, Any]]]:
        """Each cell's trial and point. Rivals at one point are next to each other."""
        for *values, name in itertools.product(*self.axes.values(), self.trials):
            yield name, dict(zip(self.axes, values, strict=True))

    def _changes(self, point: Mapping[str, Any]) -> tuple[dict[str, Any], str | None]:
        """A point's overrides, and its scenario if the file has it."""
        more = dict(point)
        scenario = more.pop("scenario") if self.scenarios else ""
        known = scenario in self.experiment.studies.scenarios
        return {**self.scenarios.get(scenario, {}), **more}, scenario if known else None

    def trial(self, name: str, point: Mapping[str, Any]) -> Trial:
        """A cell, on mocks."""
        trial = self.experiment.trial(name, *self._changes(point)).mocked()
        for key, metric in trial.metrics().items():
            self.own.setdefault(key, heading(key, metric))
        return trial

    def tally(self) -> Tally:
        """An empty one that also measures the experiment's own metrics, and what it is tuned for."""
        objective = self.experiment.studies.tune.objective
        is_further = objective in METRICS and objective not in MEASURES
        built_in = {objective: heading(objective, METRICS[objective])} if is_further else {}
        return Tally(self.trials, self.axes, built_in | self.own)

    def command(self, name: str, point: Mapping[str, Any], seed: int) -> str:
        """What runs one row again, alone and with its log: a line for a shell, or else for the caller's Python."""
        more, scenario = self._changes(point)
        values = {**self.experiment.overrides, **more, "seed": seed}
        if not self._is_for_a_shell:
            source = repr(str(self.experiment.file)) if self.experiment.is_file else "experiment"
            return f"hil.run({source}, mock=True, trials={[name]}, scenario={scenario!r}, overrides={values})"
        words = ["hil", "run", str(self.experiment.file), "--mock", f"--trial={name}"]
        words += [f"--scenario={scenario}"] if scenario else []
        return shlex.join(words + [f"--set={key}={json.dumps(value)}" for key, value in values.items()])


def _plan(grid: Grid, store: sqlite3.Connection) -> int:
    """Check every cell, and count those that can run.

    What a controller itself refuses becomes a failed row, unless it refuses everything.
    """
    store.execute("CREATE TEMP TABLE cells (cell INTEGER PRIMARY KEY, identity, seed, trial, refusal)")
    refusals, told = 0, set()
    for cell, (name, point) in enumerate(grid.labels()):
        try:
            trial = grid.trial(name, point)
        except InputError as error:
            refusals += 1
            if not isinstance(error.__cause__, Refusal) or refusals == grid.cells:
                raise
            store.execute(
                "INSERT INTO cells VALUES (?, '', ?, NULL, ?)",
                (cell, grid.experiment.merged(name).get("seed", 0), str(error)),
            )
            continue
        if point.get("scenario") not in told:
            told.add(point.get("scenario"))
            tell([trial])
        code = code_to_send(trial)
        row = cell, identity(trial, code), trial.settings.seed, pickle.dumps((trial, code))
        store.execute("INSERT INTO cells VALUES (?, ?, ?, ?, NULL)", row)
    if both := [key for key in grid.axes if key in grid.own]:
        place = grid.experiment.tree.places.get("sweep", grid.experiment.file)
        raise InputError(f"{place}: {both[0]} is both a varied key and a metric. Give the metric another name.")
    return grid.cells - refusals


def _stored(store: sqlite3.Connection, key: str) -> str:
    """A run's outcome as JSON, or ""."""
    found = store.execute("SELECT outcome FROM runs WHERE key = ?", (key,)).fetchone()
    return str(found[0]) if found else ""


def _missing(grid: Grid, store: sqlite3.Connection, logs: Path | None) -> Iterator[tuple[str, bytes, int, Path | None]]:
    """Key, pickled trial and code, seed and log of each run that has no result yet."""
    for repeat in range(grid.repeats):
        for name, seed, trial in store.execute("SELECT identity, seed, trial FROM cells WHERE trial NOT NULL"):
            key = f"{name}_{seed + repeat}"
            log = logs and logs / f"{key}.h5"
            if not _stored(store, key) or (log and not log.exists()):
                yield key, trial, seed + repeat, log


def _cell(value: Any) -> str:
    if isinstance(value, str):
        return csv_text(value)
    return "" if value is None else json.dumps(value)


def _make_room(folder: Path, new: Path) -> None:
    """Set aside a results.csv that differs from the `new` one, and remove the report that was made of it."""
    if not (old := folder / "results.csv").exists() or filecmp.cmp(old, new, shallow=False):
        return
    kept = next(path for n in itertools.count(1) if not (path := folder / f"results_earlier_{n}.csv").exists())
    logging.getLogger("hil").warning(
        f"The earlier sweep in {folder} differs. Its table is now {old.rename(kept).name}."
    )
    remove_study(folder)


def remove_study(folder: Path) -> None:
    """Remove a sweep's table and report. Its store of results stays."""
    with writing(folder):
        for path in [path for pattern in _MADE for path in folder.glob(pattern)]:
            path.unlink()


def _collect(grid: Grid, store: sqlite3.Connection, folder: Path, logs: bool, take: Callable[[Outcome], None]) -> None:
    """Write results.csv in the grid's order, seed after seed."""
    keys = [key for key in grid.axes if key != "seed"]
    metrics = [*METRICS, *grid.own]
    number = 0
    with replacing(folder / "results.csv") as partial, partial.open("w", newline="", encoding="utf-8") as file:
        table = csv.writer(file)
        table.writerow(
            ["run", "trial", "seed", *map(csv_text, keys), "status", *metrics, "reason", "command", *["log"] * logs]
        )
        for repeat in range(grid.repeats):
            cells = store.execute("SELECT identity, seed, refusal FROM cells ORDER BY cell")
            for (name, point), (own, seed, refusal) in zip(grid.labels(), cells, strict=True):
                key, number = f"{own}_{seed + repeat}", number + 1
                outcome = {"status": "fault", "reason": refusal} if refusal else json.loads(_stored(store, key))
                row = [
                    number,
                    name,
                    seed + repeat,
                    *map(point.get, keys),
                    *map(outcome.get, ("status", *metrics, "reason")),
                ]
                table.writerow(
                    map(
                        _cell,
                        row + [grid.command(name, point, seed + repeat)] + ["" if refusal else f"logs/{key}.h5"] * logs,
                    )
                )
                take(outcome)
        file.flush()
        _make_room(folder, partial)


def run_grid(
    grid: Grid, out: str | Path | None, workers: Pool, logs: bool, take: Callable[[Outcome], None]
) -> tuple[Path, int]:
    """Do the runs that `out` does not hold yet, write results.csv, and hand each of its rows to `take`.

    Returns:
        The folder, and how many runs it held already.
    """
    with contextlib.closing(sqlite3.connect("")) as store:
        runnable = _plan(grid, store) * grid.repeats
        store.commit()
        if (
            out is not None
            and not Path(out, STORE).exists()
            and (other := [p for held in ("*.h5", *_MADE) for p in Path(out).glob(held)])
        ):
            raise InputError(
                f"{other[0]}: exists already, and is of no sweep that can be resumed. Choose another --out."
            )
        folder = results_folder(out, grid.experiment.file.stem)
        try:
            store.execute("ATTACH ? AS kept", (str(folder / STORE),))
            store.execute("CREATE TABLE IF NOT EXISTS kept.runs (key TEXT PRIMARY KEY, status, outcome)")
            store.execute("DELETE FROM runs WHERE status IN ('error', 'interrupted')")  # those are tried again
            kept = results_folder(folder / "logs", "") if logs else None
            count = sum(1 for _ in _missing(grid, store, kept))
            _fill(store, workers, _missing(grid, store, kept), count)
            _collect(grid, store, folder, logs, take)
        except sqlite3.Error as error:
            raise InputError(
                f"{folder / STORE}: {error}. Remove it to start afresh, or choose another --out."
            ) from None
    return folder, runnable - count


def tallied(grid: Grid, out: str | Path | None, workers: Pool, logs: bool) -> tuple[Study, Tally]:
    """As `run_grid`, with the statistics."""
    make = functools.cache(grid.tally)  # the experiment's own metrics are known only once the cells are made
    folder, reused = run_grid(grid, out, workers, logs, lambda outcome: make().add(outcome))
    tally = make()
    if tally.failure:
        logging.getLogger("hil").warning(tally.failure)
    for name in tally.measures[len(MEASURES) :]:
        if tally.nulls[name]:
            logging.getLogger("hil").warning(
                f"{name} has no value in {tally.nulls[name]} of the complete runs, which its means leave out. "
                "If it raised an error, the `command` of such a row of results.csv shows it."
            )
    return Study(folder, tally.runs, reused, tally.failed, tally.summary()), tally


def _fill(store: sqlite3.Connection, workers: Pool, missing: Iterator[tuple[str, bytes, int, Any]], count: int) -> None:
    load, saved = functools.lru_cache(maxsize=64)(pickle.loads), time.monotonic()

    def runs() -> Iterator[Run]:
        for key, pickled, seed, log in missing:
            trial, code = load(pickled)
            yield Run(key, trial, seed, code, log)

    try:
        with progress("sweep", count) as advance:
            for key, outcome in workers(runs()):
                store.execute("REPLACE INTO runs VALUES (?, ?, ?)", (key, outcome["status"], json.dumps(outcome)))
                advance(1)
                if time.monotonic() > saved + 1:
                    store.commit()
                    saved = time.monotonic()
    except KeyboardInterrupt:
        logging.getLogger("hil").warning("Interrupted. The same command, with the same --out, resumes.")
        raise
    finally:
        store.commit()


def sweep(
    file: Source,
    out: str | Path | None = None,
    *,
    trials: Sequence[str] = (),
    overrides: Mapping[str, Any] | None = None,
    jobs: int | None = None,
    scheduler: str | None = None,
    logs: bool = False,
    figures: bool = True,
) -> Study:
    """Run the file's `sweep` on mocks, and write results.csv and a report.

    Args:
        file: The experiment: a file, or a dict of the same keys.
        out: A folder that holds part of the sweep already is resumed.
        jobs: Processes on this machine; by default one for each core.
        scheduler: The address of a Dask scheduler to use instead.
        logs: Keep each run's full log.
    """
    grid = Grid(Experiment(file, overrides), trials)
    if key := next((key for key in grid.axes if key in grid.experiment.overrides), None):
        raise InputError(f"--set {key}: the sweep varies that key. Write --set 'sweep.vary.{key}=[VALUE]'.")
    with pool(jobs, scheduler, grid.experiment.studies.workers.hang_timeout) as workers:
        study, tally = tallied(grid, out, workers, logs)
    if figures:
        from .charts import write_report

        write_report(tally, study.folder, grid.experiment.tree.get("description") or "")
    return study
