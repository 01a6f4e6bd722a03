"""`hil tune`: the same budget, limits and objective for every controller, scored where it was not tuned."""

import json
import logging
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from ..errors import InputError, choices, require
from ..experiment.load import Experiment
from ..experiment.operator import Waypoints
from ..experiment.rewrite import with_controllers
from ..experiment.studies import Sweep, Tune
from ..experiment.trial import Trial
from ..impedance import impedances
from ..output import refuse_existing, results_folder, write_text
from ..plugin import declared, parameter_model
from ..progress import progress
from .pool import Pool, pool
from .sweep import Grid, Study, carry_out, remove_study
from .work import Outcome, Run

TUNING_SEEDS = 1_000_000_007  # added to `seed`, so that no sweep's seeds have been seen
SCORING_REPEATS = 5
UNFIT = 1e15


def space_of(trial: Trial) -> dict[str, tuple[float, float]]:
    """The declared ranges; without any, a tenth to ten times each positive real parameter."""
    fields, values = parameter_model(trial.controller_class()).model_fields, trial.settings.controller.parameters
    ranges = {name: (own[0], own[1]) for name, field in fields.items() if (own := declared(field, "tune"))}
    return ranges or {name: (v / 10, v * 10) for name, v in values.items() if isinstance(v, float) and v > 0}


@dataclass(frozen=True, order=True)
class Score:
    """In order of weight: how far past the limits, the share of runs that lost a link, and tracking RMS [m]."""

    excess: float
    lost: float
    tracking: float

    def flaw(self) -> str:
        """What it failed to do, or ""."""
        if self.excess:
            return "ran to the end" if self.excess == UNFIT else "stayed within the limits on stiffness and damping"
        return "kept every link" if self.lost else ""

    def value(self, radius: float) -> float:
        """One number that sorts the same way."""
        return min(UNFIT, 1e9 * (1 + self.excess) if self.excess else 1e6 * self.lost + min(self.tracking / radius, 99))


def _score(cases: Sequence[Trial], outcomes: Sequence[Sequence[Outcome]], settings: Tune) -> Score:
    if not cases or any(outcome["status"] != "complete" for runs in outcomes for outcome in runs):
        return Score(UNFIT, 1.0, UNFIT)
    excess = 1.0
    for case, runs in zip(cases, outcomes, strict=True):
        kept = [run["max_distance"] for run in runs if run["connected"]]
        for asked, device in list(zip(impedances(case, max(kept, default=0.0)), case.devices(), strict=True))[1:]:
            limits = device.limits()
            most = settings.max_stiffness or limits.stiffness, settings.max_damping or limits.damping
            excess = max(excess, *(value / limit - 1e-6 for value, limit in zip(asked, most, strict=True)))
    lost, tracking = np.mean([(not run["connected"], run["tracking_rms"]) for runs in outcomes for run in runs], axis=0)
    return Score(excess - 1, float(lost), float(tracking))


def _split(experiment: Experiment, first: Trial) -> tuple[list[str], dict[str, dict[str, Any]]]:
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
    operator, seen = first.settings.operator, (names or ["as_written"])[0]
    unseen: dict[str, Any] = {"operator": operator.model_dump(exclude_none=True) if operator else {}}
    unseen["operator"]["speed"] *= 1.25
    if isinstance(operator, Waypoints):
        for point in unseen["operator"]["points"]:
            point["position"] = (2 * first.anchor - point["position"]).tolist()
    else:
        unseen["operator"]["axes"] = [a if a == "0" else f"-{a}".removeprefix("--") for a in unseen["operator"]["axes"]]
    return [seen], {seen: {}, "mirrored_and_faster": unseen}


def _search(grid: Grid, train: Sequence[str], workers: Pool) -> dict[str, tuple[Score, dict[str, float]]]:
    optuna, settings = require("optuna", "studies"), grid.experiment.studies.tune
    optuna.logging.set_verbosity(optuna.logging.WARNING)
    studies, spaces = {}, {}
    best: dict[str, tuple[Score, dict[str, float]]] = {}
    first = {name: grid.trial(name, {"scenario": train[0]}) for name in grid.trials}
    for name, trial in first.items():
        ranges, given = space_of(trial), trial.settings.controller.parameters
        spaces[name] = {
            key: optuna.distributions.FloatDistribution(*span, log=span[0] > 0) for key, span in ranges.items()
        }
        studies[name] = optuna.create_study(sampler=optuna.samplers.TPESampler(seed=trial.settings.seed % 2**32))
        studies[name].enqueue_trial(
            {
                key: min(max(high if given[key] is None else given[key], low), high)
                for key, (low, high) in ranges.items()
            }
        )
    with progress("tune", settings.budget) as advance:
        for _ in range(settings.budget):
            asked = {name: study.ask(spaces[name]) for name, study in studies.items()}
            gains = {name: {key: float(f"{v:.4g}") for key, v in asked[name].params.items()} for name in asked}
            cases = {name: _cases(grid, name, train, gains[name]) for name in asked}
            repeats = range(settings.repeats)
            runs = [
                Run((name, index, k), case, (case.settings.seed + TUNING_SEEDS + k) % 2**63)
                for name in cases
                for index, case in enumerate(cases[name])
                for k in repeats
            ]
            done = dict(workers(runs))
            for name, own in cases.items():
                score = _score(own, [[done[name, index, k] for k in repeats] for index in range(len(own))], settings)
                studies[name].tell(asked[name], score.value(first[name].settings.swarm.radius))
                if name not in best or score < best[name][0]:
                    best[name] = score, gains[name]
            advance(1)
    return best


def _cases(grid: Grid, name: str, train: Sequence[str], gains: Mapping[str, float]) -> list[Trial]:
    """A candidate in each scenario; none if its controller refuses it."""
    changes = {f"controller.{key}": value for key, value in gains.items()}
    try:
        return [grid.trial(name, {"scenario": scenario, **changes}) for scenario in train]
    except InputError:
        return []


def tune(
    file: str | Path,
    out: str | Path | None = None,
    *,
    trials: Sequence[str] = (),
    overrides: Mapping[str, Any] | None = None,
    jobs: int | None = None,
    scheduler: str | None = None,
    figures: bool = True,
    overwrite: bool = False,
) -> Study:
    """Tune each trial's controller on mocks for the least tracking error with links kept, and score it.

    Args:
        out: The folder for tuned.yaml, tuning.json and the scores. If it ends in .yaml it names the tuned
            experiment, and the rest goes into a folder beside it.
    """
    experiment = Experiment(file, overrides)
    train, scenarios = _split(experiment, experiment.trials(trials)[0].mocked())
    if swapped := [key for key in overrides or {} if key.endswith(("controller", "controller.kind"))]:
        raise InputError(f"--set {swapped[0]}: the tuned file would not name that controller. Write it in {file}.")
    grid = Grid(experiment, trials, scenarios)
    for name in grid.trials:  # refuse bad input now, and not as an unfit candidate
        for scenario in scenarios:
            grid.trial(name, {"scenario": scenario})
    named = Path(out) if out is not None and Path(out).suffix.lower() in (".yaml", ".yml") else None
    refuse_existing([named] if named else [], overwrite)
    with pool(jobs, scheduler) as workers:
        require("optuna", "studies")
        held = ["tuned.yaml", "results.csv", "report.html"]
        folder = results_folder(named.with_name(f"{named.stem}_scores") if named else out, "tune", overwrite, held)
        best = _search(grid, train, workers)
        unfit = [
            f"{name}: no candidate {score.flaw()}. The nearest one was written."
            for name, (score, _) in best.items()
            if score.flaw()
        ]
        for said in unfit:
            logging.getLogger("hil").warning(said)
        remove_study(folder)
        with_controllers(experiment, tuned := named or folder / "tuned.yaml", {k: v[1] for k, v in best.items()})
        record = {name: {"parameters": gains, "training": vars(score)} for name, (score, gains) in best.items()}
        unseen = [name for name in scenarios if name not in train]
        setup = {"budget": experiment.studies.tune.budget, "train": train, "held_out": unseen}
        write_text(folder / "tuning.json", json.dumps(setup | {"trials": record}, indent=2) + "\n")
        chosen = {f"controller.{key}" for _, gains in best.values() for key in gains}
        scored = Experiment(tuned, {k: v for k, v in (overrides or {}).items() if experiment.owner(k)[1] not in chosen})
        repeats = scored.studies.sweep.repeats if scored.studies.sweep.repeats > 1 else SCORING_REPEATS
        scored.studies = scored.studies.model_copy(update={"sweep": Sweep(repeats=repeats)})
        note = f"Tuned on {', '.join(train)}. Tuning never saw {', '.join(unseen)}, or any of these seeds."
        logging.getLogger("hil").info(note)
        return replace(
            carry_out(Grid(scored, trials, scenarios), folder, workers, False, figures, " ".join([note, *unfit])),
            experiment=tuned,
        )
