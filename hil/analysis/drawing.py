"""Write the figures and the report of a set of logs. The workers get their jobs before Matplotlib is loaded here."""

import functools
from collections.abc import Mapping
from pathlib import Path

from ..support.output import writing
from .log import Log
from .look import Look
from .subject import KINDS, Subject, subjects
from .workers import Workers


def _draw(kind: str, trials: Mapping[str, Subject], look: Look) -> tuple[bytes, bytes] | None:
    from .pictures import draw

    return draw(kind, trials, look)


def write_figures(logs: Mapping[str, Log], folder: Path, look: Look, workers: Workers) -> None:
    """Write figures/ and report.html into `folder`. The workers draw while this process makes the page."""
    workers.start(len(logs))
    trials = subjects(logs, look)
    own = [(name, kind) for kind in KINDS for name in logs if trials[name].may_have(kind)]
    jobs = [functools.partial(_draw, kind, {name: trials[name]}, look) for name, kind in own]
    workers.submit([functools.partial(_draw, "comparison", trials, look), *jobs])

    from .page import store
    from .pictures import Pictures
    from .report import write_report

    @functools.cache
    def pictures() -> Pictures:
        lead, *rest = workers.results()
        made = Pictures(store(lead, folder, "comparison"), {name: {} for name in logs})
        for (name, kind), files in zip(own, rest, strict=True):
            if files:
                made.trials[name][kind] = store(files, folder, f"{name}_{kind}")
        for name, kind in ((name, kind) for name in logs for kind in KINDS if kind not in made.trials[name]):
            for ending in ("png", "pdf"):  # or one of another time would stand among these
                (folder / "figures" / f"{name}_{kind}.{ending}").unlink(missing_ok=True)
        return made

    with writing(folder):
        write_report(logs, folder, pictures, (look.start, look.end))
        pictures()
