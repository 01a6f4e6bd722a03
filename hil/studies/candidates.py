"""Trying the candidates of many searches side by side. `hil tune` and `hil front` differ only in how they judge one."""

import importlib.metadata
import logging
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from ..experiment.studies import Tune
from ..experiment.trial import Trial
from ..guarantees.impedance import impedances
from ..support.errors import InputError
from ..support.progress import progress
from .pool import Mismatch, Pool
from .search import Search, key_of, space_of, storage
from .sweep import Grid
from .work import Outcome, Run, code_to_send, differences, fingerprint, identity

TUNING_SEEDS = 1_000_000_007  # added to `seed`, so that no sweep's seeds have been seen

Outcomes = Sequence[Sequence[Outcome]]  # by scenario, and then by seed
Judgement = tuple[Sequence[float], dict[str, float]]  # what the sampler makes least, and what is recorded


@dataclass(frozen=True, eq=False)
class Plan:
    """One search for a trial's gains.

    Attributes:
        title: Its name in messages and in the storage.
        train: The scenarios that it may see.
        number: Searches of another number draw other candidates, and meet other noise.
        judge: Of a candidate in each scenario, whose runs were all complete.
        failed: The judgement of any other.
        rules: Plain data that says how `judge` judges, so that a search resumes only under the same.
    """

    title: str
    trial: str
    train: Sequence[str]
    budget: int
    number: int
    judge: Callable[[Sequence[Trial], Outcomes], Judgement]
    failed: Judgement
    rules: object


def excess(cases: Sequence[Trial], outcomes: Outcomes, settings: Tune) -> float:
    """How far a candidate is past the limits on stiffness and damping, as a share of them; 0 within them.

    Each swarm is probed up to the longest link that it had in a run that kept its links.
    """
    longest: dict[str, tuple[Trial, float]] = {}
    for case, runs in zip(cases, outcomes, strict=True):
        swarm = case.settings.model_dump_json(include={"controller", "per_robot", "swarm", "rate"})
        swarm += case.settings.master.model_dump_json(exclude={"network"})
        kept = [run["max_distance"] for run in runs if run["connected"]]
        longest[swarm] = case, max([longest.get(swarm, (case, 0.0))[1], *kept])
    worst = 1.0
    for case, distance in longest.values():
        limits = [device.limits() for device in case.devices()[1:]]
        most = [(settings.max_stiffness or own.stiffness, settings.max_damping or own.damping) for own in limits]
        if np.isfinite(most).any():
            shares = np.divide(impedances(case, distance)[1:], most)
            worst = max(worst, float(np.nanmax(shares, initial=0)) - 1e-6)
    return worst - 1


def losses(runs: Sequence[Outcome]) -> tuple[float, float]:
    """The share of runs that lost a link, and the mean share of a run that came after its first loss."""
    after = [0.0 if run["connected"] else 1 - (run["first_link_loss"] or 0) / run["duration"] for run in runs]
    return float(np.mean([not run["connected"] for run in runs])), float(np.mean(after))


class _Searcher:
    """A plan under way."""

    def __init__(self, grid: Grid, plan: Plan, store: object) -> None:
        self.grid = grid
        self.plan = plan
        self.repeats = grid.experiment.studies.tune.repeats
        self.cases = self._cases({})
        self.codes = [code_to_send(case) for case in self.cases]
        self.search = Search(self.cases, plan.title, self._conditions(), plan.budget, store, len(plan.failed[0]))
        self.outcomes: dict[tuple[int, int], Outcome] = {}

    def _cases(self, gains: Mapping[str, float]) -> list[Trial]:
        """A candidate in each scenario."""
        changes = {key_of(key): value for key, value in gains.items()}
        return [self.grid.trial(self.plan.trial, {"scenario": scenario, **changes}) for scenario in self.plan.train]

    def _conditions(self) -> str:
        """A digest of all that decides the candidates and their scores. The budget only says where they end."""
        studies = self.grid.experiment.studies
        return fingerprint(
            [(identity(case, code), case.settings.seed) for case, code in zip(self.cases, self.codes, strict=True)],
            studies.tune.model_dump(exclude={"budget"}),
            studies.workers.hang_timeout,
            self.plan.rules,
            [space_of(case) for case in self.cases],
            [importlib.metadata.version(package) for package in ("optuna", "numpy", "numba")],
        )

    def runs(self, tag: int) -> Iterator[Run]:
        """Of the next candidate. One that its law refuses has none."""
        self.outcomes = {}
        try:
            self.cases = self._cases(self.search.ask(self.plan.number))
        except InputError as error:
            if names := differences(self.cases[0], self.codes[0]):  # an edit is not the gains' fault
                raise Mismatch(names) from None
            self.search.tell(*self.plan.failed, str(error))
            return
        first = TUNING_SEEDS + self.plan.number * self.repeats
        for index, (case, code) in enumerate(zip(self.cases, self.codes, strict=True)):
            for repeat in range(self.repeats):
                yield Run((tag, index, repeat), case, (case.settings.seed + first + repeat) % 2**63, code)

    def hear(self, index: int, repeat: int, outcome: Outcome) -> None:
        """Take one run's outcome, and judge the candidate once all are in."""
        self.outcomes[index, repeat] = outcome
        if len(self.outcomes) < len(self.cases) * self.repeats:
            return
        outcomes = [[self.outcomes[index, k] for k in range(self.repeats)] for index in range(len(self.cases))]
        if failed := [outcome for runs in outcomes for outcome in runs if outcome["status"] != "complete"]:
            self.search.tell(*self.plan.failed, failed[0]["reason"])
        else:
            self.search.tell(*self.plan.judge(self.cases, outcomes), "")


def search_all(grid: Grid, plans: Sequence[Plan], workers: Pool, folder: Path, label: str) -> list[Search]:
    """Bring each search to its budget, from wherever `folder` has it."""
    with storage(folder) as store:
        searchers = [_Searcher(grid, plan, store) for plan in plans]
        left = [one.plan.budget - len(one.search.candidates) for one in searchers]
        if any(one.search.candidates for one in searchers):
            logging.getLogger("hil").info(f"Resuming, with {sum(left)} candidates left.")
        try:
            with progress(label, sum(left)) as advance:
                for turn in range(max(left)):
                    # A smaller budget is spread over all the turns, which keeps the time left true.
                    due = [n for n, own in enumerate(left) if (turn + 1) * own // max(left) > turn * own // max(left)]
                    runs = (run for n in due for run in searchers[n].runs(n))
                    for (tag, index, repeat), outcome in workers(runs):
                        searchers[tag].hear(index, repeat, outcome)
                    advance(len(due))
        except KeyboardInterrupt:
            logging.getLogger("hil").warning(f"Interrupted. The same command, with --out {folder}, resumes.")
            raise
    return [one.search for one in searchers]
