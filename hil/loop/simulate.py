"""Run a trial on mocks, as fast as it goes."""

from collections.abc import Callable, Mapping
from pathlib import Path

from ..analysis.log import Log
from ..analysis.metrics import compile_scan
from ..controller import Controller
from ..experiment.load import Source
from ..experiment.trial import Trial
from ..logs.rows import Block
from ..logs.writer import WriteError
from ..support.progress import progress
from .ending import Ending
from .recorder import Recorder
from .room import check_memory
from .simulation import Simulation


def _record(simulation: Simulation, path: Path | None, stop: Callable[[], str]) -> Log:
    trial = simulation.trial
    compile_scan()  # or the time that it takes would go into the estimate of the time left
    recorder = Recorder(trial, simulation.identities(), path)
    ending = Ending("fault", "The harness failed.")
    try:
        with progress(trial.name, trial.settings.ticks) as advance:

            def sink(block: Block) -> None:
                recorder.append(block)
                advance(len(block["time"]))

            ending = simulation.run(sink, stop)
    except WriteError as error:
        ending = Ending("fault", str(error))
        raise
    except KeyboardInterrupt:
        ending = Ending("interrupted", "Stopped by Ctrl-C.")
    finally:
        log = recorder.close(ending)
    return log


def simulate_to_log(trial: Trial, path: Path | None, stop: Callable[[], str] = lambda: "") -> Log:
    """Run a checked trial, into a file or into memory. A WriteError is raised once the log has been closed with it."""
    with Simulation.of(trial) as simulation:
        return _record(simulation, path, stop)


def simulate(
    experiment: Source,
    trial: str | None = None,
    controller: str | type[Controller] | Controller | None = None,
    overrides: Mapping[str, object] | None = None,
) -> Log:
    """Run one trial on mocks, and return its log in memory. No file is left.

    Args:
        experiment: A file, or a dict of the same keys. A real device is replaced by its mock, with a note.
        trial: Its name, which may be left out if there is only one.
        controller: A name, a class or an instance, in place of the trial's own. Each robot gets its own copy.
        overrides: Values by dotted key, as in {"master.gain": 20}.

    Raises:
        InputError: Before anything has run.
        Fault: If a plug-in fails or a guard stops the trial. Its cause is the plug-in's own exception.
    """
    with Simulation(experiment, trial, controller, overrides) as simulation:
        check_memory(simulation.trial)
        log = _record(simulation, None, lambda: "")
        if log.status != "complete":
            raise simulation.exception(log)
        return log
