"""`hil front`: the tracking error that each law must pay for a link margin, from several equal searches."""

import functools
import importlib.metadata
import itertools
import json
import logging
import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import asdict, dataclass
from pathlib import Path
from typing import Any

import numpy as np

from ..analysis.expect import Bounds
from ..analysis.metrics import METRICS
from ..experiment.load import Experiment, Source
from ..experiment.studies import Task, Tune
from ..experiment.trial import Trial
from ..support.errors import InputError, choices, require
from ..support.output import results_folder, write_text
from .attainment import Attainment, Point
from .candidates import Judgement, Outcomes, Plan, excess, losses, search_all
from .pool import pool
from .search import UNFIT, Score, Search, at_edge, key_of
from .sweep import Grid, Study, run_grid
from .tune import split
from .verdict import Verdict
from .work import Outcome

RECORD = "front.json"
STEPS = 10  # a search's best candidate is scored for each tenth of r as a margin


def error_of(run: Outcome) -> float:
    """The RMS distance of the swarm from where it should be, [m]. A pilot leads on purpose, so that is its target."""
    return float(run["tracking_rms"] if run["target_rms"] is None else run["target_rms"])


def shortfall(run: Outcome, required: Mapping[str, Bounds]) -> float:
    """0 if the run meets all the bounds; else up to 1, and the more the further it is from them."""
    shares = [0.0]
    for name, bounds in required.items():
        for bound, sign in ((bounds.above, 1), (bounds.below, -1)):
            if bound is not None and (gap := math.inf if run[name] is None else sign * (bound - run[name])) >= 0:
                shares.append(max(1 - 1 / (1 + gap / (abs(bound) or 1)), 1e-9))
    return sum(shares) / max(2 * len(required), 1)


@dataclass(frozen=True)
class Standing:
    """A candidate's result in training. It counts if `excess`, `lost` and `unmet` are 0.

    Attributes:
        excess: As in `Score`, and so are `lost` and `early`.
        unmet: The mean `shortfall` from what the task requires.
        error: The mean of `error_of`, [m].
        margin: The least link margin, as a share of r.
    """

    excess: float
    lost: float
    early: float
    unmet: float
    error: float
    margin: float

    @property
    def counts(self) -> bool:
        return not (self.excess or self.lost or self.unmet)

    def judgement(self) -> Judgement:
        """One that does not count is behind all that do in both goals, and ranks as in a tuning."""
        rank = Score(self.excess, self.lost, self.early, self.unmet, self.error, self.error).value()
        return [rank, -self.margin if self.counts else rank], asdict(self)


def _judge(settings: Tune, task: Task, cases: Sequence[Trial], outcomes: Outcomes) -> Judgement:
    every = [run for runs in outcomes for run in runs]
    radii = [case.settings.swarm.radius for case, runs in zip(cases, outcomes, strict=True) for _ in runs]
    return Standing(
        excess(cases, outcomes, settings),
        *losses(every),
        unmet=float(np.mean([shortfall(run, task.require) for run in every])),
        error=float(np.mean([error_of(run) for run in every])),
        margin=min(run["link_margin"] / radius for run, radius in zip(every, radii, strict=True)),
    ).judgement()


def members(search: Search) -> list[int]:
    """The candidates that are scored: for each step of the margin, the one of least error that keeps it."""
    standings = {number: Standing(**one["training"]) for number, one in enumerate(search.candidates)}
    ranked = sorted((own.error, number) for number, own in standings.items() if own.counts)
    best = [next((n for _, n in ranked if standings[n].margin >= step / STEPS), None) for step in range(STEPS)]
    return [number for number in dict.fromkeys(best) if number is not None]


class _Members(Grid):
    """Each search's members in each scenario of its task. A point has the member's gains too."""

    def __init__(self, grid: Grid, cells: Sequence[tuple[str, dict[str, Any]]]) -> None:
        super().__init__(grid.experiment, grid.trials, grid.scenarios)
        self._cells = cells
        self.axes = {"scenario": [], "search": [], "candidate": []}
        self.repeats = grid.experiment.studies.front.repeats
        self.cells = len(cells)

    def labels(self) -> Iterator[tuple[str, dict[str, Any]]]:
        return iter(self._cells)

    def _changes(self, point: Mapping[str, Any]) -> tuple[dict[str, Any], str | None]:
        return super()._changes({key: point[key] for key in point if key not in ("search", "candidate")})


def _tasks(experiment: Experiment, first: Trial) -> tuple[dict[str, Task], dict[str, dict[str, Any]]]:
    """The tasks, and their scenarios with any further overrides. Without tasks there is one, split as in a tuning."""
    if not (tasks := experiment.studies.front.tasks):
        train, scenarios = split(experiment, first)
        return {"all": Task(train=train, test=[name for name in scenarios if name not in train])}, scenarios
    place = experiment.tree["front"].places["tasks"]
    owners: dict[str, str] = {}
    for name, task in tasks.items():
        for trial in set(task.without) - set(experiment.names):
            said = f"{place}: front.tasks.{name}.without names {trial}, which is no trial"
            raise InputError(f"{said}. {choices(trial, experiment.names)}")
        for scenario in task.scenarios:
            said = f"{place}: front.tasks.{name} names {scenario}, which"
            if scenario not in (known := experiment.studies.scenarios):
                raise InputError(f"{said} is no scenario. {choices(scenario, known)}")
            if scenario in owners:
                raise InputError(f"{said} is in the task {owners[scenario]} already. Name each scenario once.")
            owners[scenario] = name
    return tasks, {scenario: {} for scenario in owners}


def _entries(grid: Grid, tasks: Mapping[str, Task]) -> list[tuple[str, Task, str]]:
    """Each task's title and settings, with each trial that takes part in it."""
    return [(title, task, name) for title, task in tasks.items() for name in grid.trials if name not in task.without]


def _radii(grid: Grid, tasks: Mapping[str, Task]) -> dict[str, float]:
    """Each scenario's r, [m]. Bad input is refused here, and not as an unfit candidate."""
    file, radii = grid.experiment.file, dict[str, float]()
    for title, task, name in _entries(grid, tasks):
        for scenario in task.scenarios:
            settings = grid.trial(name, {"scenario": scenario}).settings
            if radii.setdefault(scenario, settings.swarm.radius) != settings.swarm.radius:
                raise InputError(f"{file}: the trials differ in swarm.radius, so their margins do. Give them one.")
            if len(settings.swarm.starts) < 2 or not (settings.swarm.by_range or settings.swarm.edges):
                raise InputError(f"{file}: {scenario} has no links, and so no margin. Leave it out of front.tasks.")
            for metric in task.require.keys() - (known := {*METRICS, *settings.metrics}):
                place = grid.experiment.tree["front"].places["tasks"]
                raise InputError(
                    f"{place}: front.tasks.{title}.require names {metric}, which is no metric of the trial {name} "
                    f"on mocks. {choices(metric, known)}"
                )
    return radii


def _folder(out: str | Path | None) -> Path:
    """One that is new, or holds a front."""
    if out is not None and not Path(out, RECORD).exists():
        for pattern in ("*.h5", "results.csv", "report.html", "table.tex"):
            for other in Path(out).glob(pattern):
                raise InputError(f"{other}: exists already, and is of no front to resume. Choose another --out.")
    return results_folder(out, "front")


def _record(task: str, plan: Plan, search: Search) -> dict[str, Any]:
    """A search's part of front.json."""
    return {
        "task": task,
        "trial": plan.trial,
        "search": plan.number + 1,
        "study": search.name,
        "ranges": search.ranges,
        "counted": sum(Standing(**one["training"]).counts for one in search.candidates),
        "members": {
            n: {"at_edge": at_edge(search.candidates[n]["parameters"], search.ranges)} for n in members(search)
        },
        "candidates": search.candidates,
    }


def _cells(records: Sequence[Mapping[str, Any]], tasks: Mapping[str, Task]) -> Iterator[tuple[str, dict[str, Any]]]:
    for record in records:
        task = tasks[record["task"]]
        for number, scenario in itertools.product(record["members"], task.scenarios):
            gains = {key_of(key): value for key, value in record["candidates"][number]["parameters"].items()}
            yield record["trial"], {"scenario": scenario, "search": record["search"], "candidate": number, **gains}


def _points(
    grid: Grid, tasks: Mapping[str, Task], cells: Sequence[tuple[str, Mapping[str, Any]]], runs: Sequence[Outcome]
) -> dict[str, dict[str, list[list[Point]]]]:
    """By scenario, trial and search. A member has one only if all its runs kept the links and met the task."""
    searches = range(grid.experiment.studies.front.searches)
    required = {scenario: task.require for task in tasks.values() for scenario in task.scenarios}
    points: dict[str, dict[str, list[list[Point]]]] = {}
    for _, task, name in _entries(grid, tasks):
        for scenario in task.scenarios:
            points.setdefault(scenario, {})[name] = [[] for _ in searches]
    for index, (name, point) in enumerate(cells):
        own, scenario = runs[index :: len(cells)], point["scenario"]
        if all(r["status"] == "complete" and r["connected"] and not shortfall(r, required[scenario]) for r in own):
            error = float(np.mean([error_of(run) for run in own]))
            points[scenario][name][point["search"] - 1].append(Point(min(run["link_margin"] for run in own), error))
    return points


def front(
    file: Source,
    out: str | Path | None = None,
    *,
    trials: Sequence[str] = (),
    overrides: Mapping[str, Any] | None = None,
    jobs: int | None = None,
    scheduler: str | None = None,
    figures: bool = True,
) -> Study:
    """Search alike for each trial's front of tracking error against link margin, and say which is ahead, and where.

    Args:
        file: The experiment: a file, or a dict of the same keys.
        out: A folder that holds part of the study already is resumed.
        jobs: Processes on this machine; by default one for each core.
        scheduler: The address of a Dask scheduler to use instead.
    """
    experiment = Experiment(file, overrides)
    settings = experiment.studies.front
    tasks, scenarios = _tasks(experiment, experiment.trials(trials)[0].mocked())
    grid = Grid(experiment, trials, scenarios)
    if not (radii := _radii(grid, tasks)):
        raise InputError(f"{experiment.file}: every task leaves out these trials. Shorten a `without` in front.tasks.")
    failed = Standing(UNFIT, 1.0, 1.0, 1.0, UNFIT, 0.0).judgement()
    plans = {}
    for (title, task, name), number in itertools.product(_entries(grid, tasks), range(settings.searches)):
        judge = functools.partial(_judge, experiment.studies.tune, task)
        budget = task.budget or settings.budget
        rules = task.model_dump(include={"require"})
        plans[
            Plan(f"{name} in {title}, search {number + 1}", name, task.train, budget, number, judge, failed, rules)
        ] = title
    runs: list[Outcome] = []
    with pool(jobs, scheduler, experiment.studies.workers.hang_timeout) as workers:
        require("optuna", "studies")
        folder = _folder(out)
        searches = search_all(grid, list(plans), workers, folder, "front")
        records = [_record(plans[plan], plan, search) for plan, search in zip(plans, searches, strict=True)]
        setup = settings.model_dump() | {"tasks": {name: task.model_dump() for name, task in tasks.items()}}
        setup["optuna"] = importlib.metadata.version("optuna")
        write_text(folder / RECORD, json.dumps(setup | {"records": records}, indent=1) + "\n")
        cells = list(_cells(records, tasks))
        _, reused = run_grid(_Members(grid, cells), folder, workers, False, runs.append)
    if failures := [run["reason"] for run in runs if run["status"] != "complete"]:
        logging.getLogger("hil").warning(f"{len(failures)} scoring runs failed, and count as lost. One: {failures[0]}")
    labels = {name: experiment.merged(name).get("label") or name for name in grid.trials}
    fronts = {name: Attainment(radii[name], own) for name, own in _points(grid, tasks, cells, runs).items()}
    verdict = Verdict(settings, tasks, records, labels, fronts)
    verdict.write(folder, experiment.tree.get("description") or "", figures)
    return Study(folder, len(runs), reused, len(failures), verdict.leaders())
