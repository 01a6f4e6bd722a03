"""Metrics as text, the same in the terminal and in the report."""

from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from pathlib import PureWindowsPath
from typing import Any

from .log import Log
from .metrics import OCCASIONAL, OF_THE_MOTION

MOST_DEVICES = 20  # lines in a report


def cell(value: Any) -> str:
    """A metric's value, to three figures."""
    if value is None or isinstance(value, bool | str):
        return "–" if value is None else value if isinstance(value, str) else "yes" if value else "NO"
    return f"{value:.0f}" if 1000 <= abs(value) < 1e7 else f"{value:.3g}"


def labels(logs: Mapping[str, Log]) -> dict[str, str]:
    """What to call each trial, by its name. Those that share a label are told apart by their names."""
    texts = {name: name if log.label == log.name else log.label for name, log in logs.items()}
    texts = {name: "".join(char if char.isprintable() else " " for char in text) for name, text in texts.items()}
    counts = Counter(texts.values())
    return {name: text if counts[text] == 1 or text == name else f"{text} ({name})" for name, text in texts.items()}


def comparison(logs: Mapping[str, Log], links_only: bool = False) -> list[list[str]]:
    """A heading, and one row for each metric, with a column for each trial.

    If the hands moved differently, or if `links_only`, the metrics that mostly measure the motion are left out.
    """
    headings = {name: heading for log in logs.values() for name, heading in log.headings.items()}
    hidden = OF_THE_MOTION if links_only or not same_motion(logs.values()) else set()
    rows = [["", *labels(logs).values()], ["status", *(log.status for log in logs.values())]]
    for name, (unit, title) in headings.items():
        values = [log.metrics.get(name) for log in logs.values()]
        if name in OCCASIONAL and all(value is None for value in values):
            continue
        if name not in hidden and any(name in log.metrics for log in logs.values()):
            cells = [f"{v:.3f}" if name == "first_link_loss" and v is not None else cell(v) for v in values]
            rows.append([f"{title} [{unit}]" if unit else title, *cells])
    return rows


def same_motion(logs: Iterable[Log]) -> bool:
    """Whether all had the same path to follow. If not, their tracking and effort cannot be compared."""
    motions = [log.path_section for log in logs]
    return all(motion == motions[0] for motion in motions)


def conditions(check: Mapping[str, Any]) -> list[list[str]]:
    """A heading, and one row for each condition of a certificate."""
    rows = [["condition", "", "margin", "to mend"]]
    for one in check.get("conditions", []):
        verdict = ["holds", cell(one["margin"]), ""] if one["holds"] else ["FAILS", cell(one["margin"]), one["mend"]]
        rows.append([one["name"], *verdict])
    return rows


def nodes(found: Sequence[Mapping[str, Any]]) -> list[list[str]]:
    """A heading, and one row for each node."""
    titles = {
        "address": "address",
        "clock_offset": "clock offset [s]",
        "clock_uncertainty": "± [s]",
        "rate_held": "rate held [Hz]",
        "dropped": "messages dropped",
    }
    rows = [[f"robot {n}" if n else "master", *(cell(node.get(key)) for key in titles)] for n, node in enumerate(found)]
    return [["node", *titles.values()], *rows]


def devices(found: Sequence[Mapping[str, Any]]) -> list[str]:
    """A line for the master and for each robot. Of many robots, those that are alike share one."""
    said = [", ".join(f"{key} {value}" for key, value in one.items() if value is not None) for one in found]
    if len(said) <= MOST_DEVICES:
        return [f"{f'robot {slot}' if slot else 'master'}: {text}" for slot, text in enumerate(said)]
    kinds = Counter(said[1:]).most_common()
    lines = [f"master: {said[0]}", *(f"{count} of the robots: {text}" for text, count in kinds[:MOST_DEVICES])]
    if others := sum(count for _, count in kinds[MOST_DEVICES:]):
        lines.append(f"{others} more are in the log's `devices`")
    return lines


def understood(facts: Mapping[str, Any]) -> str:
    """What was read from a recording, and from which columns in which units."""
    said = f"{PureWindowsPath(facts['file']).name}: {facts['samples']} samples"
    said += f" over {facts['duration']:.4f} s" if facts["duration"] is not None else ", without times"
    if facts["kind"] == "motion":
        span = " × ".join(f"{side:.4g}" for side in facts["span"])
        said += f", span {span} m, path length {facts['path_length']:.5f} m; position from {facts['position']}"
    else:
        levels = ", ".join(f"{name} {1e3 * facts[name]:.6g}" for name in ("min", "median", "mean", "p99", "max"))
        way = "round trips, played halved" if facts["round_trip"] else "one way"
        said += f", {facts['lost']} lost; {way}: {levels} ms; delay from {facts['column']!r}"
    said += f" in {facts['unit']}"
    if facts["time"] is not None:
        said += f", time from {facts['time']!r} in {facts['time_unit']}"
    return said + "".join(f", where {name} is {value}" for name, value in (facts["where"] or {}).items())
