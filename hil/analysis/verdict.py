"""What a run found, in a few sentences and a small table."""

import math
from collections.abc import Callable, Iterable, Mapping
from typing import NamedTuple

import numpy as np

from ..logs.rows import EVENTS
from .figures import leader
from .instants import has_scene, obstacles, offsets
from .log import Log
from .metrics import TARGET
from .result import checks, ended_by_stop
from .table import cell, same_motion
from .timeline import goal

NAMED = 4  # trials, links or sentences of one kind; the rest are counted
TIE = 0.05  # a score within this share of the best is level with it
MET = 0.01  # of r: robots that are nearer to each other have met, whatever their size


class Sentence(NamedTuple):
    """One of the verdict, and whether it is bad news."""

    text: str
    bad: bool = False


def _millimetres(metres: float | None) -> str:
    return cell(None if metres is None else round(1e3 * metres, 4))


def _length(metres: float) -> str:
    return f"{_millimetres(metres)} mm" if abs(metres) < 1 else f"{cell(metres)} m"


def _listed(items: Iterable[str], more: str = "more") -> str:
    words = list(items)
    if len(words) > NAMED:
        words[NAMED - 1 :] = [f"{len(words) - NAMED + 1} {more}"]
    return " and ".join(filter(None, [", ".join(words[:-1]), words[-1]]))


def _few(sentences: list[Sentence], rest: str) -> list[Sentence]:
    if len(sentences) <= NAMED:
        return sentences
    return [*sentences[: NAMED - 1], Sentence(f"{len(sentences) - NAMED + 1} more {rest}", bad=True)]


def _has_links(log: Log) -> bool:
    return bool(log.experiment["swarm"]["edges"]) and len(log.experiment["swarm"]["robots"]) > 1


def _error(log: Log) -> float | None:
    """The RMS by which tracking is judged, [m]. A pilot leads the swarm on purpose, so there it is off the target."""
    error: float | None = log.metrics.get("target_rms" if TARGET in log else "tracking_rms")
    return error


def _idle_error(log: Log) -> float:
    """That RMS, had the swarm stayed where it started while the same points were asked of it, [m]."""
    start = next(log.blocks(["robots/position"]))["robots/position"][0]
    centroid = (start - offsets(log)).mean(axis=0)
    total = sum(np.square(block[goal(log)] - centroid).sum() for block in log.blocks([goal(log)]))
    return math.sqrt(total / log.ticks)


def _trespassed(log: Log) -> bool:
    return bool((log.metrics.get("least_clearance") or 0) < 0)


def _robots_met(log: Log) -> bool:
    """Among obstacles, where robots that pass through each other would track best."""
    gap = log.metrics.get("least_separation")
    return bool(obstacles(log.experiment)) and gap is not None and gap < MET * log.experiment["swarm"]["radius"]


def _is_sound(log: Log) -> bool:
    return not (log.losses or _trespassed(log) or _robots_met(log))


def _loss(name: str, log: Log) -> Sentence:
    losses = sorted(log.losses.items(), key=lambda item: item[1])
    times = [f"at {loss.time:.3f} s{' by silence' if loss.silent else ''}" for _, loss in losses]
    if EVENTS in log:
        return Sentence(f"The graph of {name} split {times[0]}.", bad=True)
    edges = log.experiment["swarm"]["edges"]
    links = ["link {}–{} {}".format(*edges[edge], time) for (edge, _), time in zip(losses, times, strict=True)]
    return Sentence(f"{name} lost {_listed(links)}.", bad=True)


def _links(logs: Mapping[str, Log]) -> list[Sentence]:
    said = []
    complete = {name: log for name, log in logs.items() if log.status == "complete"}
    for by_range, what in ((False, "every link"), (True, "the graph connected")):
        alike = {name: log for name, log in complete.items() if _has_links(log) and (EVENTS in log) == by_range}
        if kept := [name for name, log in alike.items() if not log.losses]:
            who = f"All {len(kept)} trials" if len(kept) == len(logs) > 2 else _listed(kept, "more trials")
            said.append(Sentence(f"{who} kept {what}."))
    if alone := [name for name, log in complete.items() if not _has_links(log)]:
        said.append(Sentence(f"{_listed(alone, 'more trials')} had no links to keep."))
    losers = sorted((name for name in logs if logs[name].losses), key=lambda name: min(logs[name].losses.values()))
    said += _few([_loss(name, logs[name]) for name in losers], "trials lost links or split.")
    return said


def _collisions(logs: Mapping[str, Log]) -> list[Sentence]:
    said = []
    if inside := [name for name, log in logs.items() if _trespassed(log)]:
        said.append(Sentence(f"{_listed(inside, 'more trials')} went into an obstacle.", bad=True))
    if met := [name for name, log in logs.items() if _robots_met(log)]:
        reach = _length(MET * max(logs[name].experiment["swarm"]["radius"] for name in met))
        said.append(Sentence(f"In {_listed(met, 'more trials')}, robots came within {reach} of each other.", bad=True))
    return said


def _unfinished(logs: Mapping[str, Log]) -> list[Sentence]:
    said = []
    for name, log in logs.items():
        if log.status != "complete":
            how = {"fault": "ended in a fault", "interrupted": "was interrupted"}.get(log.status, "breaks off")
            when = f"at {log.ticks / log.rate:.3f} s" if log.ticks else "before its first tick"
            reason = log.reason.strip().partition("\n")[0]
            said.append(Sentence(f"{name} {how} {when}, and has no score. {reason}".strip(), not ended_by_stop(log)))
    return _few(said, "trials did not complete.")


def _why_unlike(logs: Mapping[str, Log]) -> str:
    """Why the trials' tracking cannot be compared; "" if it can."""
    complete = [log for log in logs.values() if log.status == "complete"]
    if not same_motion(logs.values()):
        return "The trials had different motions"
    if len(complete) > 1 and not complete[0].path_section:
        return "No path was set, and a hand moves differently each time"
    if len({log.experiment["duration"] for log in complete}) > 1:
        return "The trials ran for different times"
    if len({TARGET in log for log in complete}) > 1:
        return "Only some trials had an operator who steers to a target"
    return ""


def _best(scores: Mapping[str, float], pick: Callable[[Iterable[float]], float]) -> list[str]:
    """The best, and then those that are level with it."""
    best = pick(scores.values())
    level = [name for name, score in scores.items() if abs(score - best) <= TIE * abs(best)]
    return sorted(level, key=lambda name: abs(scores[name] - best))


def _margin(log: Log) -> float | None:
    margin: float | None = log.metrics.get("link_margin")
    return margin if _has_links(log) else None


def _closest(logs: Mapping[str, Log], errors: Mapping[str, float]) -> Sentence:
    """On the least of these errors, beside the margin that went with it and what standing still would score."""
    best, *level = _best(errors, min)
    log = logs[best]
    score = f"{_length(errors[best])} RMS off the {'target' if TARGET in log else leader(log)}"
    if (margin := _margin(log)) is not None and not log.losses:
        score += f", with a link margin of {_length(margin)}"
    if len(errors) == 1:
        text = f"{best} was {score}."
    else:
        among = "Of the rest, " if any(_error(logs[name]) is not None for name in logs.keys() - errors.keys()) else ""
        text = f"{among}{best} tracked closest: {score}."
    if level:
        text += f" {_listed(level, 'more trials')} came within {100 * TIE:g} % of that error."
    if (idle := _idle_error(log)) > 0:
        text += f" A swarm that never moved would be {_length(idle)} off."
    return Sentence(text)


def _tracking(logs: Mapping[str, Log]) -> list[Sentence]:
    if why := _why_unlike(logs):
        return [Sentence(f"{why}, so tracking is not compared. Link margins alone name no winner.")]
    errors = {name: error for name, log in logs.items() if (error := _error(log)) is not None}
    if not errors:
        return []
    sound = {name: error for name, error in errors.items() if _is_sound(logs[name])}
    said = [_closest(logs, sound or errors)]
    margins = {name: margin for name in sound if (margin := _margin(logs[name])) is not None}
    if margins and _best(sound, min)[0] not in (widest := _best(margins, max)):
        name = widest[0]
        text = f"{name} kept the widest margin, {_length(margins[name])}, and was {_length(errors[name])} off."
        said.append(Sentence(f"{text} A slow swarm keeps its links easily, so a margin alone names no winner."))
    return said


def _expectations(logs: Mapping[str, Log]) -> list[Sentence]:
    judged = [(name, met, said) for name, log in logs.items() for key, met, said in checks(log) if key != "status"]
    failed = [Sentence(f"{name} failed an expectation: {said}.", bad=True) for name, met, said in judged if not met]
    if judged and not failed:
        of = "" if all(log.status == "complete" for log in logs.values()) else " of the complete trials"
        return [Sentence(f"Every expectation{of} was met.")]
    return _few(failed, "expectations failed.")


def verdict(logs: Mapping[str, Log]) -> list[Sentence]:
    """Who kept the links, who tracked closest, and what went wrong. `logs` is by the names to call them."""
    logs = {name if len(name.split()) == 1 else f"“{name}”": log for name, log in logs.items()}
    return [*_links(logs), *_unfinished(logs), *_collisions(logs), *_tracking(logs), *_expectations(logs)]


def caveat(logs: Iterable[Log]) -> str:
    """How far the verdict reaches."""
    seeds = [str(seed) for seed in sorted({log.experiment.get("seed", 0) for log in logs})]
    return f"This is one run of each trial, with seed{'s' if len(seeds) > 1 else ''} {_listed(seeds)} and these gains."


def scores(logs: Mapping[str, Log]) -> list[list[str]]:
    """A heading, and a row for each trial that has its link margin beside its tracking error."""
    columns = {"link_margin": "link margin"}
    if not _why_unlike(logs):
        piloted = any(TARGET in log for log in logs.values() if log.status == "complete")
        columns |= {"target_rms": "off target, RMS"} if piloted else {"tracking_rms": "tracking RMS"}
    if any(map(has_scene, logs.values())):
        columns |= {"least_separation": "least separation", "least_clearance": "least clearance"}
    values = {key: [log.metrics.get(key) for log in logs.values()] for key in columns}
    values["link_margin"] = [_margin(log) for log in logs.values()]
    shown = [key for key in columns if any(value is not None for value in values[key])]
    rows = [["", "links kept", *(f"{columns[key]} [mm]" for key in shown)]]
    for index, (name, log) in enumerate(logs.items()):
        kept = cell(log.metrics["connected"] if _has_links(log) else None)
        cells = [_millimetres(values[key][index]) for key in shown]
        rows.append([name, kept if log.status == "complete" else log.status, *cells])
    return rows
