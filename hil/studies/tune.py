"""`hil tune`: the same budget, limits and objective for every controller, scored where it was not tuned."""

import functools
import importlib.metadata
import json
import logging
from collections.abc import Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from ..analysis.metrics import METRICS
from ..experiment.load import Experiment, Source
from ..experiment.operator import Waypoints
from ..experiment.rewrite import overrides_for, with_parameters
from ..experiment.studies import Sweep, Tune
from ..experiment.trial import Trial
from ..support.errors import InputError, choices, require
from ..support.output import refuse_existing, results_folder, write_text
from .candidates import Judgement, Outcomes, Plan, excess, losses, search_all
from .pool import pool
from .search import UNFIT, Score, Search, at_edge, key_of
from .sweep import Grid, Study, remove_study, tallied

SCORING_REPEATS = 5
BEFORE = "before"  # the folder of the scores of the gains as they were
FAILED = Score(UNFIT, 1.0, 1.0, 1.0, UNFIT, UNFIT)


def _judge(settings: Tune, cases: Sequence[Trial], outcomes: Outcomes) -> Judgement:
    every = [run for runs in outcomes for run in runs]
    tracking = np.mean([run["tracking_rms"] for run in every])
    values = [run[settings.objective] for run in every if run[settings.objective] is not None]
    null = 1 - len(values) / len(every)
    objective = np.mean(values) if values else UNFIT
    score = Score(excess(cases, outcomes, settings), *losses(every), null, float(objective), float(tracking))
    return [score.value()], vars(score)


def _best(search: Search) -> tuple[Score, dict[str, float]]:
    """The winner's score and gains. Of equals, the first wins."""
    winner = min(search.candidates, key=lambda candidate: Score(**candidate["training"]))
    return Score(**winner["training"]), winner["parameters"]


def _record(search: Search) -> dict[str, Any]:
    """A trial's part of tuning.json."""
    score, gains = _best(search)
    return {
        "before": search.given(),
        "parameters": gains,
        "training": vars(score),
        "ranges": search.ranges,
        "at_edge": at_edge(gains, search.ranges),
        "study": search.name,
        "candidates": search.candidates,
    }


def _check_objective(experiment: Experiment, trial: Trial) -> None:
    objective = experiment.studies.tune.objective
    if objective not in (known := [*METRICS, *trial.settings.metrics]):
        place = experiment.tree["tune"].places["objective"]
        raise InputError(
            f"{place}: tune.objective names {objective}, which is no metric of the trial {trial.name} on mocks. "
            f"{choices(objective, known)}"
        )


def split(experiment: Experiment, first: Trial) -> tuple[list[str], dict[str, dict[str, Any]]]:
    """The scenarios to tune on, and all that are scored, each with its further overrides."""
    names, train = list(experiment.studies.scenarios), experiment.studies.tune.train
    place = experiment.tree.places.get("tune", experiment.file)
    for name in train or ():
        if name not in names:
            raise InputError(f"{place}: tune.train names {name}, which is no scenario. {choices(name, names)}")
    if len(names) > 1:
        if not set(names) - set(train := train or names[::2]):
            raise InputError(f"{place}: tune.train leaves no scenario to score on. Leave one out.")
        return train, {name: {} for name in names}
    seen = (names or ["as_written"])[0]
    if (path := first.settings.path) is None:
        raise InputError(f"{place}: there is nothing to score on. Give the operator a target, or add scenarios.")
    unseen = path.model_dump(exclude_none=True)
    unseen["speed"] *= 1.25
    if isinstance(path, Waypoints):
        for point in unseen["points"]:
            point["position"] = (2 * first.anchor - point["position"]).tolist()
    else:
        unseen["axes"] = [a if a == "0" else f"-{a}".removeprefix("--") for a in unseen["axes"]]
    key = "operator" if path is first.settings.operator else "operator.target"
    return [seen], {seen: {}, "mirrored_and_faster": {key: unseen}}


def _for_scoring(experiment: Experiment) -> Experiment:
    """The experiment with its seeds, and nothing else varied."""
    repeats = experiment.studies.sweep.repeats
    seeds = Sweep(repeats=repeats if repeats > 1 else SCORING_REPEATS)
    experiment.studies = experiment.studies.model_copy(update={"sweep": seeds})
    return experiment


def tune(
    file: Source,
    out: str | Path | None = None,
    *,
    trials: Sequence[str] = (),
    overrides: Mapping[str, Any] | None = None,
    jobs: int | None = None,
    scheduler: str | None = None,
    figures: bool = True,
    overwrite: bool = False,
) -> Study:
    """Tune each trial's controller and coupling on mocks for the least `tune.objective` with links kept, and score it.

    Args:
        file: The experiment: a file, or a dict of the same keys.
        out: The folder for tuned.yaml, tuning.json and the scores. If it ends in .yaml it names the tuned
            experiment, and the rest goes into a folder beside it. A tuning that was cut short there is resumed.
    """
    experiment = Experiment(file, overrides)
    train, scenarios = split(experiment, experiment.trials(trials)[0].mocked())
    if swapped := [key for key in overrides or {} if key.removesuffix(".kind").endswith(("controller", "coupling"))]:
        where = experiment.file if experiment.is_file else "the dict"
        raise InputError(f"--set {swapped[0]}: the tuned file would not name that law. Write it in {where}.")
    settings = experiment.studies.tune
    objective = settings.objective
    grid = Grid(experiment, trials, scenarios)
    for name in grid.trials:  # refuse bad input now, and not as an unfit candidate
        for scenario in scenarios:
            _check_objective(experiment, grid.trial(name, {"scenario": scenario}))
    named = Path(out) if out is not None and Path(out).suffix.lower() in (".yaml", ".yml") else None
    refuse_existing([named] if named else [], overwrite)
    with pool(jobs, scheduler, experiment.studies.workers.hang_timeout) as workers:
        require("optuna", "studies")
        held = ["tuned.yaml", "results.csv", "report.html"]
        folder = results_folder(named.with_name(f"{named.stem}_scores") if named else out, "tune", overwrite, held)
        judge = functools.partial(_judge, settings)
        failed = [FAILED.value()], vars(FAILED)
        plans = [Plan(name, name, train, settings.budget, 0, judge, failed, None) for name in grid.trials]
        searches = dict(zip(grid.trials, search_all(grid, plans, workers, folder, "tune"), strict=True))
        best = {name: _best(search) for name, search in searches.items()}
        unfit = [
            f"{name}: no candidate {score.flaw(objective)}. The nearest one was written."
            for name, (score, _) in best.items()
            if score.flaw(objective)
        ]
        for said in unfit:
            logging.getLogger("hil").warning(said)
        remove_study(folder)
        remove_study(folder / BEFORE)
        changes = {name: {key_of(key): value for key, value in gains.items()} for name, (_, gains) in best.items()}
        with_parameters(experiment, tuned := named or folder / "tuned.yaml", changes)
        record = {name: _record(search) for name, search in searches.items()}
        unseen = [name for name in scenarios if name not in train]
        setup = {"objective": objective, "budget": settings.budget, "train": train, "held_out": unseen}
        setup["optuna"] = importlib.metadata.version("optuna")
        write_text(folder / "tuning.json", json.dumps(setup | {"trials": record}, indent=2) + "\n")
        chosen = {key_of(key) for _, gains in best.values() for key in gains}
        kept = {key: value for key, value in (overrides or {}).items() if experiment.owner(key)[1] not in chosen}
        note = f"Tuned for the least {objective} on {', '.join(train)}. "
        note += f"Tuning never saw {', '.join(unseen)}, or any of these seeds."
        logging.getLogger("hil").info(note)
        scored = _for_scoring(Experiment(tuned, overrides_for(experiment, tuned, kept)))
        study, after = tallied(Grid(scored, trials, scenarios), folder, workers, False)
        if figures:
            from .changes import Tuning
            from .charts import write_report

            _, before = tallied(Grid(_for_scoring(experiment), trials, scenarios), folder / BEFORE, workers, False)
            tuning = Tuning(record, objective, train, before, after)
            write_report(after, folder, scored.tree.get("description") or "", " ".join([note, *unfit]), tuning)
    return replace(study, experiment=tuned)
