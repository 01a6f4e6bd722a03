"""The search of a tuning: Optuna's TPE, with each finished candidate kept in Optuna's own storage."""

import logging
import math
import sqlite3
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from ..experiment.trial import Trial
from ..plugin import Plugin, declared, parameter_model
from ..support.errors import InputError, require
from ..support.streams import stream

STORE = "tuning.sqlite"
UNFIT = 1e15
EDGE = 0.02  # the share of a range, at either end, that counts as its edge


def _laws(trial: Trial) -> dict[str, tuple[type[Plugin], dict[str, Any]]]:
    """What is tuned, with its parameters, by the prefix of their names."""
    settings = trial.settings
    return {
        "": (trial.controller_class(), settings.controller.parameters),
        "master.coupling.": (trial.coupling_class(), settings.master.coupling.parameters),
    }


def _inner(prefix: str, values: Mapping[str, Any]) -> dict[str, Any]:
    """What is in the parameters that are mappings, such as an FMU's start values, by its whole dotted key."""
    mappings = {name: own for name, own in values.items() if isinstance(own, dict)}
    return {
        f"{key_of(prefix + name)}.{key}": value
        for name, own in mappings.items()
        for key, value in own.items()
        if str(key).isidentifier()
    }


def _decades(values: Mapping[str, Any]) -> dict[str, tuple[float, float]]:
    return {name: (v / 10, v * 10) for name, v in values.items() if isinstance(v, float) and v > 0}


def key_of(name: str) -> str:
    """The dotted key of a parameter that is tuned."""
    return name if "." in name else f"controller.{name}"


def space_of(trial: Trial) -> dict[str, tuple[float, float]]:
    """Each law's declared ranges; without any, a tenth to ten times each of its positive real parameters."""
    space: dict[str, tuple[float, float]] = {}
    for prefix, (law, values) in _laws(trial).items():
        fields = parameter_model(law).model_fields
        ranges = {name: (own[0], own[1]) for name, one in fields.items() if (own := declared(one, "tune"))}
        ranges = ranges or _decades(values)
        if not ranges:
            space |= _decades(_inner(prefix, values))
        for name, span in ranges.items():
            switches = declared(fields[name], "tune_if")
            if not switches or any(values.get(switch) for switch in switches):
                space[prefix + name] = span
    return space


def at_edge(gains: Mapping[str, float], ranges: Mapping[str, tuple[float, float]]) -> list[str]:
    """The parameters that lie at an end of their range, on the scale that is searched."""
    found = []
    for name, (low, high) in ranges.items():
        scale = math.log if low > 0 else float
        room = min(scale(gains[name]) - scale(low), scale(high) - scale(gains[name]))
        if room < EDGE * (scale(high) - scale(low)):
            found.append(name)
    return found


@dataclass(frozen=True, order=True)
class Score:
    """A candidate's result. Less is better, and each field outweighs those after it.

    Attributes:
        excess: How far past the limits on stiffness and damping it is, as a share of them.
        lost: The share of runs that lost a link.
        early: The mean share of a run that came after its first loss. It leads a search toward keeping the links,
            where tracking would lead it to shed them.
        null: The share of runs in which the objective had no value.
        objective: Its mean over the other runs.
        tracking: The mean tracking RMS, [m], which is only recorded.
    """

    excess: float
    lost: float
    early: float
    null: float
    objective: float
    tracking: float = field(compare=False)

    def flaw(self, objective: str) -> str:
        """What it failed to do, or ""."""
        if self.excess:
            return "ran to the end" if self.excess == UNFIT else "stayed within the limits on stiffness and damping"
        if self.lost:
            return "kept every link"
        return f"gave {objective} a value in every run" if self.null else ""

    def value(self) -> float:
        """One number for the sampler. It sorts the same way, but for ties."""
        if self.excess:
            return min(UNFIT, 1e9 * (1 + self.excess))
        if self.lost:
            return 1e6 * self.lost + 99 * self.early
        if self.null:
            return 99 + self.null
        return math.asinh(self.objective) / 8  # within ±99 for any float, and in the same order


@contextmanager
def storage(folder: Path) -> Iterator[Any]:
    """Optuna's SQLite storage in `folder`."""
    optuna = require("optuna", "studies")
    optuna.logging.set_verbosity(optuna.logging.WARNING)
    from sqlalchemy.exc import SQLAlchemyError

    try:
        # The path stays out of the URL, where a ? or a % in it would mean something else.
        opened = optuna.storages.RDBStorage(
            f"sqlite:///{STORE}", engine_kwargs={"creator": lambda: sqlite3.connect(folder / STORE, timeout=60)}
        )
        try:
            yield opened
        finally:
            opened.engine.dispose()
    except (SQLAlchemyError, optuna.exceptions.StorageInternalError) as error:
        cause = getattr(error.__cause__ or error, "orig", error.__cause__ or error)
        raise InputError(f"{folder / STORE}: {cause}. Remove it to start afresh, or choose another --out.") from None


class Search:
    """One trial's candidates. Candidate n depends only on the seed and on those before it, so a search resumes.

    Args:
        cases: The trial in each scenario. The gains of the first are the first candidate.
        conditions: A digest of all that decides a score. Only a search with the same title and digest is resumed.
        goals: How many values each candidate has, all to be made least.

    Attributes:
        candidates: Those that are finished, each with its `parameters`, its `training` score and any `reason`.
    """

    def __init__(
        self, cases: Sequence[Trial], title: str, conditions: str, budget: int, store: Any, goals: int
    ) -> None:
        self._optuna = optuna = require("optuna", "studies")
        self.trial = cases[0]
        self.ranges = {key: span for case in cases for key, span in space_of(case).items()}
        self.name = f"{title} {conditions}"
        directions = ["minimize"] * goals
        earlier = [name for name in optuna.get_all_study_names(store) if name.rpartition(" ")[0] == title]
        if earlier and self.name not in earlier:
            logging.getLogger("hil").warning(f"{title}: its code or settings have changed. Tuning starts afresh.")
        self._kept = optuna.create_study(
            storage=store, study_name=self.name, load_if_exists=True, directions=directions
        )
        finished = self._kept.trials[:budget]
        self.candidates: list[dict[str, Any]] = [one.user_attrs for one in finished]
        # Candidates are drawn from a copy in memory, so the storage never holds an unfinished one.
        self._study = optuna.create_study(directions=directions)
        self._study.add_trials(finished)

    def given(self) -> dict[str, float | None]:
        """The gains as the experiment has them. One that its law works out is None."""
        given: dict[str, float | None] = {}
        for prefix, (_, own) in _laws(self.trial).items():
            given |= {prefix + key: value for key, value in own.items()} | _inner(prefix, own)
        return {key: given.get(key) for key in self.ranges}

    def ask(self, number: int) -> dict[str, float]:
        """The next candidate's gains, to four figures. Each `number` has a random stream of its own."""
        name = f"candidate {len(self.candidates)}" + (f" of search {number}" if number else "")
        seed = stream(self.trial.settings.seed, name).integers(2**32)
        self._study.sampler = self._optuna.samplers.TPESampler(seed=int(seed))
        if not self.candidates:
            first = {}
            for key, value in self.given().items():
                low, high = self.ranges[key]
                first[key] = high if value is None else min(max(value, low), high)
            self._study.enqueue_trial(first)
        uniform = self._optuna.distributions.FloatDistribution
        self._asked = self._study.ask({key: uniform(*span, log=span[0] > 0) for key, span in self.ranges.items()})
        self._gains = {key: float(f"{value:.4g}") for key, value in self._asked.params.items()}
        return self._gains

    def tell(self, values: Sequence[float], training: Mapping[str, float], reason: str) -> None:
        """Record how the candidate fared and, if a run of it failed, why."""
        record = {"parameters": self._gains, "training": dict(training), "reason": reason}
        for key, value in record.items():
            self._asked.set_user_attr(key, value)
        self._kept.add_trial(self._study.tell(self._asked, values))
        self.candidates.append(record)
