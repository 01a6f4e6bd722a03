"""The output of `ping` on Linux, macOS and Windows."""

import math
import re

import numpy as np

from ..errors import InputError
from .cells import number
from .columns import Columns

# Two letters that are not ASCII are "ms" in another script. The summary has a space after its "=".
_TIME = re.compile(r"[^\s=<] ?[=<](\d+(?:[.,]\d+)?) ?(?=ms\b|[^\x00-\x7f]{2})")
_SEQUENCE = re.compile(r"(?:icmp_[sr]eq|\bseq)[= ](\d+)")
_SENT = re.compile(r"^(\d+) [^\d,]+, \d+ [^\d,]+,.*%(?:.* (\d+) ?ms)?", re.MULTILINE)
_STAMP = re.compile(r"\[(\d+[.,]\d+)\]|\[?((?:\d{4}-\d\d-\d\d[T ])?\d\d:\d\d:\d\d\.\d+)")
WRAP = 1 << 16


def is_ping(text: str) -> bool:
    lines = [line for line in text[:20_000].split("\n") if not line.startswith("#")]
    replies = (_TIME.search(line) and re.search(r"ttl=|seq=|^Reply ", line, re.IGNORECASE) for line in lines)
    return any(replies) or any(re.match(r"PING6?[ (]\S|Pinging ", line) for line in lines)


def _reply(line: str) -> float:
    """The round trip [ms], or NaN. "time<1ms" counts as 1 ms."""
    return float(found[-1].replace(",", ".")) if (found := _TIME.findall(line)) else math.nan


def _numbered(text: str, file: str) -> tuple[list[float], float | None]:
    """Of a ping that numbers its requests: each round trip [ms], and the interval [s] if it can be told."""
    trips: dict[int, float] = {}
    stamps, last = [], None
    for line in text.split("\n"):
        if found := _SEQUENCE.search(line):
            last = int(found[1]) if last is None else last + (int(found[1]) - last + WRAP // 2) % WRAP - WRAP // 2
            if math.isnan(trips.get(last, math.nan)):  # a late reply is a reply, and a duplicate is none
                trips[last] = _reply(line)
                if (stamp := _STAMP.match(line)) and not math.isnan(trips[last]):
                    stamps.append((last, (number(stamp[1] or stamp[2]) or 0) - trips[last] / 1e3))
            elif _TIME.search(line) and "(" not in line.rpartition("=")[2]:  # a duplicate is marked, as (DUP!)
                raise InputError(f"{file}: request {found[1]} is answered twice, so it holds 2 runs of ping. Keep one.")
    if len(summaries := _SENT.findall(text)) > 1:
        raise InputError(f"{file}: holds {len(summaries)} runs of ping. Keep one.")
    sent, took = summaries[0] if summaries else ("0", "")
    headed = re.search(r"^PING", text[:4096], re.MULTILINE)
    first = min(1, *trips) if headed and min(trips) < 100 else min(trips)
    count = max(max(trips) - first + 1, int(sent) * bool(headed))
    if count > 100 * len(trips) + WRAP:
        raise InputError(f"{file}: its sequence numbers span {count} requests for {len(trips)} lines. Keep one run.")
    interval = int(took) / 1e3 / (int(sent) - 1) if took and int(sent) > 1 else None
    if not interval and len(stamps) > 1 and stamps[-1][1] > stamps[0][1]:
        interval = (stamps[-1][1] - stamps[0][1]) / (stamps[-1][0] - stamps[0][0])
    return [trips.get(first + index, math.nan) for index in range(count)], interval


def _unnumbered(text: str, file: str) -> list[float]:
    """Windows prints a line for each request, between two headings that end in a colon."""
    lines = [re.sub(r"^[\d/.: ,APM-]{8,}", "", line).strip() for line in text.split("\n")]  # less any stamp
    replies = [n for n, line in enumerate(lines) if _TIME.search(line)]
    headings = [n for n, line in enumerate(lines) if line.endswith(":")]
    start = max((n + 1 for n in headings if n < replies[0]), default=0)
    end = min((n for n in headings if n > replies[0]), default=len(lines))
    if replies[-1] > end:
        raise InputError(f"{file}: holds 2 runs of ping or more. Keep one.")
    other = re.compile(r"^$|^\^C|^\w+[-+]C$|>")  # a prompt, or Ctrl-C
    return [_reply(line) for line in lines[start:end] if _TIME.search(line) or not other.search(line)]


def read_ping(text: str, file: str) -> Columns:
    """Time and round trip of each request, which is NaN if it was lost."""
    if not _TIME.search(text):
        raise InputError(f"{file}: this ping shows no reply. Record one that does, without -q.")
    trips, interval = _numbered(text, file) if _SEQUENCE.search(text) else (_unnumbered(text, file), None)
    values = np.column_stack([np.arange(len(trips)) * (interval or 1.0), trips])
    notes = [] if interval else [f"{file} has no times, so ping's usual second between requests is taken. Set rate."]
    return Columns(file, ["time (s)", "rtt (ms)"], lambda indices: values[:, list(indices)], notes, round_trip=True)
