"""`hil run`: from an experiment file to logs, metrics, figures and a verdict."""

import contextlib
import itertools
import logging
import warnings
from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from typing import Any

from ..analysis.ffmpeg import check_video
from ..analysis.log import Log
from ..analysis.look import Look
from ..analysis.result import SHARED, Result, draw, film, remove_results
from ..analysis.workers import Workers
from ..experiment.load import Experiment, Source, tell
from ..experiment.trial import Trial
from ..live.view import View
from ..loop.ending import Ending
from ..loop.room import check_disk
from ..loop.simulate import simulate_to_log
from ..loop.simulation import Simulation
from ..nodes.coordinator import check_nodes, coordinate
from ..paced.process import Job
from ..paced.rehearsal import clear
from ..paced.session import Observer, Session
from ..support.errors import FaultWarning, InputError, Mistake, require
from ..support.interrupts import interrupts
from ..support.output import refuse_results, results_folder


def run(
    file: Source,
    out: str | Path | None = None,
    *,
    trials: Sequence[str] = (),
    overrides: Mapping[str, Any] | None = None,
    scenario: str | None = None,
    figures: bool = True,
    junit: str | Path | None = None,
    overwrite: bool = False,
    realtime: bool = False,
    mock: bool = False,
    confirm: Callable[[str], bool] | bool = False,
    distributed: bool = False,
    live: bool = False,
    port: int = 8080,
    plain: bool = False,
    video: bool = False,
    on_metrics: Callable[[Result], object] | None = None,
) -> Result:
    """Run an experiment.

    Args:
        file: The experiment: a file, or a dict of the same keys.
        out: The folder for the results; by default a new one under runs/.
        trials: Run only these.
        overrides: Values by dotted key, as in {"master.gain": 20}.
        scenario: Lay this one of the file's scenarios over the trials.
        figures: Draw the figures and write the report.
        junit: Also write the verdicts to this JUnit XML file.
        overwrite: Replace an earlier result in `out`.
        realtime: Pace trials on mocks by the clock. Those with a real device always are.
        mock: Swap each real device for its mock.
        confirm: Whether to turn motors on despite a warning, or a function that is asked.
        distributed: Give the master and each robot a node of its own, on this machine unless the file names one.
        live: Pace the run, and serve a page on loopback that shows it and starts each trial.
        port: Of that page; the next free one is taken.
        plain: Run compiled plug-ins as plain Python, to debug them.
        video: Also write figures/comparison.mp4, which needs ffmpeg.
        on_metrics: Called with the result once the trials have run, before anything is drawn.

    Warns:
        FaultWarning: For each trial that ends in a fault.

    Raises:
        InputError: Before anything has run.
        DeviceError: If a device cannot be opened.
    """
    experiment = Experiment(file, {**(overrides or {}), "plain": True} if plain else overrides)
    chosen = experiment.trials(trials, scenario)
    chosen = [trial.mocked() for trial in chosen] if mock else chosen
    tell(chosen)
    if junit is not None and Path(junit).is_dir():
        raise InputError(f"--junit {junit}: is a folder. Give the name of a file, such as junit.xml.")
    if video:
        check_video(len(chosen))
    with Workers() as workers:
        is_paced = realtime or live or distributed or any(trial.real_slots() or any(trial.nodes()) for trial in chosen)
        if figures and not is_paced:  # nothing may take a core from a loop that runs by the clock
            workers.start(len(chosen))
        _check(experiment, chosen, live, distributed)
        refuse_results(out, ["*.h5", *SHARED], overwrite)  # before a rehearsal asks anything
        check_disk(chosen, Path("runs" if out is None else out))
        clear(chosen, confirm)
        folder, paths = results_folder(out, experiment.file.stem), {}

        def path_of(trial: Trial) -> Path:
            remove_results(folder, trial.name)
            paths[trial.name] = folder / f"{trial.name}.h5"
            return paths[trial.name]

        has_run = False
        try:
            with View(port) if live else contextlib.nullcontext() as view:
                _run_all(chosen, folder, path_of, realtime or live, distributed, view)
            has_run = True
        finally:  # whatever ended the run, the trials that have a log get their metrics
            result = Result(folder, {name: Log(path) for name, path in paths.items() if path.exists()})
            if result.logs:
                result.write(False, junit)
            if has_run and on_metrics:
                on_metrics(result)
            is_drawn = bool(result.logs) and result.exit_code != 130
            if figures and is_drawn:
                draw(result, Look(), workers)
    if video and is_drawn:
        film(result, Look(), None)
    for name, log in result.logs.items():
        if log.status == "fault":
            warnings.warn(f"{name} ended in a fault, and has no metrics. {log.reason}", FaultWarning, stacklevel=2)
    return result


def _check(experiment: Experiment, chosen: list[Trial], live: bool, distributed: bool) -> None:
    """So that what cannot be compiled is refused before anything runs."""
    for trial in chosen:
        try:
            if trial.settings.operator is None and trial.devices()[0].dragged and not live:
                raise Mistake("is dragged in the live view. Pass --live, or --mock.", "master", "device")
            if distributed or any(trial.nodes()):
                check_nodes(trial)
            Simulation.of(trial.mocked() if trial.real_slots() else trial).close()
        except Mistake as mistake:
            raise experiment.locate(trial.name, mistake) from None
    if live:
        require("viser", "live")


def _on_the_same_hardware(waiting: list[Trial]) -> list[Trial]:
    """The first trials, for as long as they share their real devices and their nodes."""

    def hardware(trial: Trial) -> tuple[Any, ...]:
        return {slot: trial.device_specs()[slot] for slot in trial.real_slots()}, trial.nodes(), trial.settings.nodes

    return list(next(itertools.groupby(waiting, hardware))[1])


def _run_all(
    waiting: list[Trial],
    folder: Path,
    path_of: Callable[[Trial], Path],
    paced: bool,
    distributed: bool,
    observer: Observer | None,
) -> None:
    while waiting:
        real, spread = waiting[0].real_slots(), distributed or any(waiting[0].nodes())
        if spread:
            endings = coordinate(_on_the_same_hardware(waiting), path_of, observer, folder)
        elif real or paced:
            endings = list(Session(Job(_on_the_same_hardware(waiting)), observer).run(path_of))
        else:
            with interrupts() as stop:
                log = simulate_to_log(waiting[0], path_of(waiting[0]), stop)
            endings = [Ending(log.status, log.reason)]
        waiting = waiting[len(endings) :]
        # After a fault, real motors and other computers start again only when a person says so.
        if endings[-1].status == "interrupted" or ((real or spread) and endings[-1].status == "fault"):
            if waiting:
                logging.getLogger("hil").warning(f"Not run: {', '.join(trial.name for trial in waiting)}.")
            return
