"""The tables of `hil front`: who is ahead where, and by how much."""

import csv
import itertools
import math
import re
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from ..analysis.latex import latex
from ..experiment.studies import Front, Task
from ..support.output import csv_text, replacing, write_text
from .attainment import Attainment

MARGINS = (0.0, 0.5, 0.8)  # at which laws are compared, as shares of r
AHEAD = "Which law is ahead"
_MARKUP = re.compile(r"[\\`*\[\]<>|&~$]|(?<![^\W_])_|_(?![^\W_])")  # within a word, _ is only text

Rows = list[list[str]]


def _asked(share: float) -> str:
    return f"margin of {share:g} r" if share else "links kept"


def _millimetres(error: float) -> str:
    if math.isinf(error):
        return "–"
    return f"{1e3 * error:.1f}" if error >= 1e-3 else f"{1e3 * error:.2g}"


def markdown(rows: Rows) -> str:
    """A table whose cells stay text."""

    def escaped(text: str) -> str:
        return _MARKUP.sub(r"\\\g<0>", " ".join(text.split()))

    lines = [[*map(escaped, rows[0])], ["---"] * len(rows[0]), *([*map(escaped, row)] for row in rows[1:])]
    return "".join(f"| {' | '.join(line)} |\n" for line in lines)


@dataclass(frozen=True)
class Verdict:
    """The outcome of a study of fronts.

    Attributes:
        records: Of the searches, as in front.json.
        labels: What to call each trial.
        fronts: By scenario.
    """

    settings: Front
    tasks: Mapping[str, Task]
    records: Sequence[Mapping[str, Any]]
    labels: Mapping[str, str]
    fronts: Mapping[str, Attainment]

    def title(self, scenario: str) -> str:
        """Its name, with a dagger if the searches saw it."""
        is_seen = any(scenario in task.train for task in self.tasks.values())
        return f"{scenario} †" if is_seen else scenario

    def _names(self, laws: Sequence[str]) -> str:
        *others, last = (self.labels[law] for law in laws)
        return f"{', '.join(others)} and {last}" if others else last

    def _finding(self, front: Attainment, margin: float) -> str:
        if leader := front.leader(margin):
            return self.labels[leader]
        if not (level := front.unbeaten(margin)):
            return "none reaches it"
        if len(level) == 1:
            errors = front.errors(level[0], margin)
            return f"only {self._names(level)}, in {sum(map(math.isfinite, errors))} of {len(errors)} searches"
        if not (behind := [law for law in front.points if law not in level]):
            return "tie: all"
        return f"tie: all but {self._names(behind)}" if len(behind) < len(level) else f"tie: {self._names(level)}"

    def leaders(self) -> Rows:
        """A heading, and for each scenario the law that is ahead at each margin, or those that are level."""
        rows = [["scenario", *map(_asked, MARGINS)]]
        for scenario, front in self.fronts.items():
            rows.append([self.title(scenario), *(self._finding(front, share * front.radius) for share in MARGINS)])
        return rows

    def medians(self, share: float) -> Rows:
        """A heading, and for each scenario each law's error [mm] at this share of r, in its median search."""
        rows = [["scenario", *self.labels.values()]]
        for scenario, front in self.fronts.items():
            errors = {law: _millimetres(front.spread(law, share * front.radius).median) for law in front.points}
            rows.append([self.title(scenario), *(errors.get(law, "") for law in self.labels)])
        return rows

    def effort(self) -> Rows:
        """A heading, and for each trial in each task how its searches fared."""
        rows = [
            ["task", "trial", "gains", "candidates", "of which counted", "scored", "gains at an edge of their range"]
        ]
        for (task, law), group in itertools.groupby(self.records, lambda record: (record["task"], record["trial"])):
            own = list(group)
            members = [member for record in own for member in record["members"].values()]
            tried = sum(len(record["candidates"]) for record in own)
            counts = len(own[0]["ranges"]), tried, sum(record["counted"] for record in own), len(members)
            edges = sorted({gain for member in members for gain in member["at_edge"]})
            rows.append([task, self.labels[law], *map(str, counts), ", ".join(edges)])
        return rows

    def tables(self) -> dict[str, Rows]:
        """Those for a paper, by their captions."""
        medians = {f"Error in the median search [mm]: {_asked(share)}": self.medians(share) for share in MARGINS}
        return {AHEAD: self.leaders()} | medians

    def _spreads(self) -> Iterator[list[object]]:
        yield ["scenario", "margin", "trial", "best", "median", "worst", "unbeaten"]
        for scenario, front in self.fronts.items():
            for margin in (share * front.radius for share in MARGINS):
                level = front.unbeaten(margin)
                for law in front.points:
                    errors = ["" if math.isinf(error) else error for error in front.spread(law, margin)]
                    yield [csv_text(scenario), f"{margin:.12g}", csv_text(law), *errors, str(law in level).lower()]

    def write(self, folder: Path, description: str, figures: bool) -> None:
        """Write fronts.csv, table.md, table.tex and, if asked, the figure and the report."""
        with replacing(folder / "fronts.csv") as partial, partial.open("w", newline="", encoding="utf-8") as file:
            csv.writer(file).writerows(self._spreads())
        tables = self.tables().items()
        write_text(folder / "table.md", "\n".join(f"{caption}\n\n{markdown(rows)}" for caption, rows in tables))
        tabulars = (latex(rows, caption, wrap=caption == AHEAD) for caption, rows in tables)
        write_text(folder / "table.tex", "\n\\bigskip\n".join(tabulars))
        if figures:
            from .front_chart import write_report

            write_report(self, folder, description)
