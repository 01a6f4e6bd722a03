"""A set of logs, and the files that are made from them."""

import json
import logging
import re
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any
from xml.etree import ElementTree

from ..support.errors import InputError
from ..support.output import results_folder, write_text, writing
from .drawing import write_figures
from .expect import verdicts
from .ffmpeg import check_length, check_video
from .latex import latex
from .log import Log
from .look import Look, checked, relabel
from .metrics import TIMING
from .table import comparison
from .workers import Workers

STOP_PRESSED = "Stopped in the live view."
VIDEO = "figures/comparison.mp4"
SHARED = ("summary.json", "table.tex", "report.html")  # the files that are about all the trials in a folder


@dataclass(frozen=True)
class Result:
    """What a run or a plot left in `folder`, with each trial's log by name."""

    folder: Path
    logs: dict[str, Log]

    @property
    def summary(self) -> dict[str, Any]:
        """The content of summary.json."""
        return {"trials": {name: log.metrics for name, log in self.logs.items()}}

    @property
    def failures(self) -> list[str]:
        """One sentence for each trial that did not complete, and for each expectation that was not met."""
        return [f"{name}: {said}" for name, log in self.logs.items() for _, met, said in checks(log) if not met]

    @property
    def exit_code(self) -> int:
        """130 if interrupted, else 3 after a fault, else 1 if an expectation failed, else 0."""
        statuses = {log.status for log in self.logs.values() if not ended_by_stop(log)}
        return 130 if "interrupted" in statuses else 3 if statuses - {"complete"} else int(bool(self.failures))

    def write(self, figures: bool = True, junit: str | Path | None = None) -> None:
        """Write summary.json and table.tex and, if asked, the figures with the report, and a JUnit file."""
        with _unless_faulted(self):
            write_text(self.folder / "summary.json", json.dumps(self.summary, indent=2) + "\n")
            if junit is not None:
                write_text(Path(junit), _junit(self.logs))
            write_text(self.folder / "table.tex", latex(comparison(self.logs)))
        if figures:
            with Workers() as workers:
                draw(self, Look(), workers)


@contextmanager
def _unless_faulted(result: Result) -> Iterator[None]:
    """After a fault, such as a full disk, that is the news, and what cannot be written is only noted."""
    try:
        yield
    except InputError as error:
        if result.exit_code in (0, 1):
            raise
        logging.getLogger("hil").warning(str(error))


def draw(result: Result, look: Look, workers: Workers) -> None:
    """Write the figures and the report."""
    with _unless_faulted(result):
        write_figures(result.logs, result.folder, look, workers)


def film(result: Result, look: Look, speed: float | None) -> None:
    """Write the video."""
    from .video import write_video

    with _unless_faulted(result):
        write_video(result.logs, result.folder / VIDEO, look, speed)


def ended_by_stop(log: Log) -> bool:
    """Whether Stop was the trial's normal end. It is not if that left expectations unjudged."""
    return (log.status, log.reason) == ("interrupted", STOP_PRESSED) and not log.experiment.get("expect")


def checks(log: Log) -> list[tuple[str, bool, str]]:
    """Name, success and a sentence: for the run itself and, if it is complete, for each expectation."""
    if ended_by_stop(log):
        return [("status", True, STOP_PRESSED)]
    if log.status != "complete":
        return [("status", False, f"{log.status}. {log.reason}")]
    # A rig's file runs unpaced in CI as it is, and there is no timing to hold to anything then.
    expect = {k: v for k, v in log.experiment.get("expect", {}).items() if k not in TIMING or "timing/compute" in log}
    return [("status", True, "complete"), *verdicts(expect, log.metrics)]


def _junit(logs: dict[str, Log]) -> str:
    root = ElementTree.Element("testsuites")
    suite = ElementTree.SubElement(root, "testsuite", name="hil", tests=str(len(logs)))
    for name, log in logs.items():
        case = ElementTree.SubElement(suite, "testcase", classname="hil", name=name)
        if said := "\n".join(said for _, met, said in checks(log) if not met):
            said = re.sub(r"[\x00-\x08\x0b-\x1f\ud800-\udfff\ufffe\uffff]", "?", said)  # XML cannot hold these
            ElementTree.SubElement(case, "failure" if log.status == "complete" else "error", message=said).text = said
    for tag in ("failure", "error"):
        suite.set(f"{tag}s", str(len(suite.findall(f"*/{tag}"))))
    ElementTree.indent(root)
    return '<?xml version="1.0" encoding="utf-8"?>\n' + ElementTree.tostring(root, encoding="unicode") + "\n"


def remove_results(folder: Path, name: str) -> None:
    """Remove what a new run of a trial replaces, so that nothing stale stands beside its logs."""
    stale = [*(folder / file for file in SHARED), *folder.glob("figures/comparison.*")]
    stale += [
        folder / f"{name}.h5",
        *(path for path in folder.glob("nodes/*.h5") if path.stem.rpartition("_")[0] == name),
    ]
    stale += [path for path in folder.glob("figures/*.p[nd][gf]") if path.stem.rpartition("_")[0] == name]
    with writing(folder):
        for path in stale:
            path.unlink(missing_ok=True)


def find_logs(sources: Sequence[Path]) -> dict[str, Log]:
    """The logs in these files and folders, each under a label of its own."""
    logs: dict[Path, Log] = {}
    for source in sources:
        with writing(source):
            paths = [p for p in source.glob("*.h5") if p.name[0] != "."] if source.is_dir() else [source]
        if not paths:
            raise InputError(f"{source}: holds no .h5 log. Give the folder that `hil run` wrote, or a log.")
        found = sorted(map(Log, paths), key=lambda log: (str(log.attributes.get("started")), log.name))
        logs |= {log.path.resolve(): log for log in found}
    names = [log.name.casefold() for log in logs.values()]
    labelled: dict[str, Log] = {}
    for path, log in logs.items():
        # Namesakes from different runs are told apart by their folders.
        label = log.name
        if names.count(label.casefold()) > 1:
            label = re.sub(r"[^\w.-]", "_", f"{path.parent.name[-48:]}-{path.stem[:64]}").lstrip(".")
        while label.casefold() in map(str.casefold, labelled):
            label += "+"
        labelled[label] = log
    return labelled


def plot(
    *sources: str | Path,
    out: str | Path | None = None,
    overwrite: bool = False,
    start: float | None = None,
    end: float | None = None,
    width: float | str | None = None,
    style: str | Path | None = None,
    labels: Mapping[str, str] | None = None,
    video: bool = False,
    speed: float | None = None,
    on_metrics: Callable[[Result], object] | None = None,
) -> Result:
    """Make summary.json, table.tex, the figures and the report from logs alone.

    Args:
        sources: Logs, and folders of logs, of one run or of several.
        out: Where to write. By default one run is redrawn in its own folder, and any other choice of logs
            gets a new folder under runs/.
        overwrite: Replace the report of other logs in `out`.
        start: Of the time that the figures and the video show, [s]. The metrics stay those of the whole run.
        end: Of that time, [s].
        width: Of the figures, in inches or as text such as "88mm".
        style: The name of a Matplotlib style, or its file.
        labels: What to call trials, by their names.
        video: Also write figures/comparison.mp4, which needs ffmpeg.
        speed: Of the video, in seconds of the run to one of its own. By default it slows down for the close-up.
        on_metrics: Called with the result before anything is drawn.
    """
    if not sources:
        raise InputError("There is nothing to plot. Give a log, or a folder of logs.")
    logs = find_logs([Path(source) for source in sources])
    relabel(logs, labels or {})
    look = checked(logs, start, end, width, style)
    if speed is not None and not video:
        raise InputError("--speed is that of a video or a playback. Pass --video or --live too.")
    if video:
        check_video(len(logs))
        check_length(logs, look, speed)
    home = next(iter(logs.values())).path.parent
    whole = {log.path.resolve() for log in logs.values()} == {path.resolve() for path in home.glob("[!.]*.h5")}
    if whole and (out is None or Path(out).resolve() == home.resolve()):
        folder = home
    else:
        folder = results_folder(out, "comparison", overwrite, SHARED)
    result = Result(folder, logs)
    result.write(figures=False)
    if on_metrics:
        on_metrics(result)
    with Workers() as workers:
        draw(result, look, workers)
    if video:
        film(result, look, speed)
    return result
