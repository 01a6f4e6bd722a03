"""The report of a set of logs."""

import math
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any

import numpy as np

from ..logs.rows import EVENTS
from . import table
from .explorer import explorer
from .log import Log
from .monitors import monitors
from .page import write_page
from .pictures import Pictures
from .result import checks
from .verdict import caveat, scores, verdict

WHOLE_RUN = (0.0, math.inf)
MOST_LINES = 500  # of the experiment, which may list each of 10,000 robots


def _too_old(log: Log) -> str:
    """A sentence if messages grew older than the controller's `max_delay`."""
    bound = log.experiment["controller"].get("max_delay")
    oldest = log.metrics.get("partial", log.metrics)["max_age"]
    if not isinstance(bound, int | float) or not (oldest or 0) > bound + 1e-9:
        return ""
    if EVENTS in log:
        late = log["graph/age"] > bound + 1e-9
    else:
        blocks = log.blocks(["links/age", "links/up"])
        late = np.concatenate([((one["links/age"] > bound + 1e-9) & one["links/up"]).any(axis=1) for one in blocks])
    if not late.any():  # it was between the rows that `log.every` kept
        return f"The oldest message was {1e3 * oldest:.3g} ms old, past the controller's bound of {1e3 * bound:g} ms."
    return (
        f"The delay went past the controller's bound of {1e3 * bound:g} ms, first at t = "
        f"{late.argmax() / log.rate:.3f} s and in {late.mean():.1%} of the ticks. "
        f"The oldest message was {1e3 * oldest:.3g} ms old."
    )


def _crowded(log: Log) -> str:
    """A sentence if `swarm.max_neighbours` bound."""
    if not (time := log.metrics.get("partial", log.metrics).get("crowded_time")):
        return ""
    said = f"swarm.max_neighbours bound for {time:.3g} s"
    if (crowded := log["graph/crowded"]).any():  # else it was between the rows that `log.every` kept
        said += f", from t = {(crowded > 0).argmax() / log.rate:.3f} s and on up to {crowded.max()} robots at once"
    return f"{said}: some robots in range of each other were not linked."


def _settings(log: Log) -> str:
    lines = log.attributes["experiment"].splitlines(keepends=True)
    if len(lines) > MOST_LINES:
        left_out = len(lines) - MOST_LINES
        lines[MOST_LINES // 2 : -MOST_LINES // 2] = [f"# {left_out} more lines are in the log's `experiment`\n"]
    return "".join(lines)


def _trial(name: str, log: Log, pictures: Mapping[str, str]) -> dict[str, Any]:
    return {
        "name": name,
        "log": log,
        "checks": checks(log),
        "pictures": pictures,
        "watched": monitors(log),
        "nodes": table.nodes(log.nodes),
        "recordings": dict.fromkeys(map(table.understood, log.certificate.get("recordings", []))),
        "too_old": _too_old(log),
        "crowded": _crowded(log),
        "devices": table.devices(log.devices),
        "settings": _settings(log),
        "conditions": table.conditions(log.certificate),
    }


def write_report(
    logs: Mapping[str, Log], folder: Path, pictures: Callable[[], Pictures], window: tuple[float, float] = WHOLE_RUN
) -> None:
    """Write report.html into `folder`.

    Args:
        pictures: Waits for the figures, so it is best called last.
        window: From when to when they show the run, [s]. If that is a part of it, the close-up is of that part.
    """
    chosen = None if window == WHOLE_RUN else window
    labels = table.labels(logs)
    labelled = {labels[name]: log for name, log in logs.items()}
    opening = {"verdict": verdict(labelled), "scores": scores(labelled), "explorer": explorer(labelled, chosen)}
    drawn = pictures()
    write_page(
        folder,
        "run.html",
        descriptions=dict.fromkeys(log.experiment.get("description", "") for log in logs.values()),
        alike=table.same_motion(logs.values()),
        by_range=any(EVENTS in log for log in logs.values()),
        metrics=table.comparison(logs),
        comparison=drawn.comparison,
        trials=[_trial(labels[name], log, drawn.trials[name]) for name, log in logs.items()],
        caveat=caveat(logs.values()),
        **opening,
    )
