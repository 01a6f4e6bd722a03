"""What a tuning changed, as tables of text."""

import itertools
import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

from ..analysis.table import cell
from .tally import Tally, mean


@dataclass(frozen=True)
class Tuning:
    """A tuning's gains and scores, before and after.

    Attributes:
        trials: As in tuning.json.
        train: The scenarios that it saw.
        before: Of the gains as they were written, over the same scenarios and seeds as `after`.
    """

    trials: Mapping[str, Mapping[str, Any]]
    objective: str
    train: Sequence[str]
    before: Tally
    after: Tally

    def gains(self) -> list[list[str]]:
        """A heading, and a row for each gain of each trial."""
        rows = [["trial", "gain", "before", "after", "range from", "range to", "at its edge"]]
        for trial, own in self.trials.items():
            for gain, span in own["ranges"].items():
                values = own["before"][gain], own["parameters"][gain], *span
                numbers = ["–" if value is None else f"{value:.4g}" for value in values]
                rows.append([trial, gain, *numbers, "yes" if gain in own["at_edge"] else ""])
        return rows

    def scores(self) -> list[list[str]]:
        """A heading, and a row for each trial in each scenario: the share connected, link margin and objective."""
        shown = [
            self.after.measures.index(name) for name in dict.fromkeys(["connected", "link_margin", self.objective])
        ]
        headings = [f"{self.after.titles[index]}, {when}" for index in shown for when in ("before", "after")]
        rows = [["scenario", "tuned on it", "trial", *headings]]
        means = [mean(*tally.over("scenario")) for tally in (self.before, self.after)]
        cells = itertools.product(enumerate(self.after.axes["scenario"]), enumerate(self.after.trials))
        for (row, scenario), (column, trial) in cells:
            values = [own[row, column, index] for index in shown for own in means]
            numbers = [cell(None if math.isnan(value) else value) for value in values]
            rows.append([scenario, "yes" if scenario in self.train else "no", trial, *numbers])
        return rows
