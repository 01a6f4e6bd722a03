"""`hil run`: from an experiment file to logs, metrics, figures and a verdict."""

from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from typing import Any

from .analysis.result import Result, remove_results
from .errors import InputError, Mistake
from .experiment.load import Experiment, tell
from .experiment.trial import Trial
from .interrupts import interrupts
from .logs.header import identities, open_log
from .logs.reader import Log
from .logs.rows import Block
from .logs.writer import WriteError
from .loop.rig import Rig, open_mocks
from .loop.simulate import Ending, simulate
from .output import results_folder
from .progress import progress


def run(
    file: str | Path,
    out: str | Path | None = None,
    *,
    trials: Sequence[str] = (),
    overrides: Mapping[str, Any] | None = None,
    figures: bool = True,
    junit: str | Path | None = None,
    overwrite: bool = False,
) -> Result:
    """Run an experiment.

    Args:
        file: The experiment file.
        out: The folder for the results; by default a new one under runs/.
        trials: Run only these.
        overrides: Values by dotted key, as in {"master.gain": 20}.
        figures: Draw the figures and write the report.
        junit: Also write the verdicts to this JUnit XML file.
        overwrite: Replace an earlier result in `out`.

    Raises:
        InputError: Before anything has run.
    """
    experiment = Experiment(file, overrides)
    chosen = [experiment.trial(name) for name in experiment.select([trials] if isinstance(trials, str) else trials)]
    tell(chosen)
    if junit is not None and Path(junit).is_dir():
        raise InputError(f"--junit {junit}: is a folder. Give the name of a file, such as junit.xml.")
    for trial in chosen:  # so that what cannot be compiled is refused before anything runs
        try:
            Rig(trial, open_mocks(trial))
        except Mistake as mistake:
            raise experiment.locate(trial.name, mistake) from None
    folder = results_folder(out, experiment.file.stem, overwrite, ["*.h5", "summary.json", "report.html"])
    remove_results(folder, [trial.name for trial in chosen])
    logs = []
    with interrupts() as stop:
        for trial in chosen:
            path = folder / f"{trial.name}.h5"
            ending = simulate_to_log(trial, path, stop)
            logs.append(Log(path))
            if ending.status == "interrupted":
                break
    result = Result(folder, {log.name: log for log in logs})
    result.write(figures and ending.status != "interrupted", junit)
    return result


def simulate_to_log(trial: Trial, path: Path, stop: Callable[[], str] = lambda: "") -> Ending:
    """Run one trial on mocks, and write its log."""
    devices = open_mocks(trial)
    rig = Rig(trial, devices)
    writer = open_log(path, trial, rig.rows.dtype, identities(trial, devices))
    ending = Ending("fault", "The harness failed.")
    try:
        with progress(trial.name, trial.settings.ticks) as advance:

            def sink(block: Block) -> None:
                writer.append(block)
                advance(len(block["time"]))

            ending = simulate(rig, sink, stop)
    except WriteError as error:
        ending = Ending("fault", str(error))
    except KeyboardInterrupt:
        ending = Ending("interrupted", "Stopped by Ctrl-C.")
    finally:
        writer.close(*ending)
    return ending
