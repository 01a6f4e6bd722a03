"""What repeated searches attained in one scenario, and what may be concluded from it."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

LEAD = 0.05  # a smaller share of the error is no lead, however often it repeats


class Point(NamedTuple):
    """One set of gains: its least link margin and its mean error over the seeds, [m]."""

    margin: float
    error: float


class Spread(NamedTuple):
    """Of the error over the searches, [m]. A search that found no gains has an infinite one."""

    best: float
    median: float
    worst: float


@dataclass(frozen=True)
class Attainment:
    """The fronts of several laws.

    Attributes:
        radius: r, [m].
        points: For each law and each of its searches, the gains that kept every link.
    """

    radius: float
    points: Mapping[str, Sequence[Sequence[Point]]]

    def errors(self, law: str, margin: float) -> list[float]:
        """For each search, the least error [m] of its gains that keep this margin [m]."""
        return [min((p.error for p in found if p.margin >= margin), default=math.inf) for found in self.points[law]]

    def spread(self, law: str, margin: float) -> Spread:
        errors = self.errors(law, margin)
        return Spread(min(errors), float(np.median(errors)), max(errors))

    def beats(self, law: str, rival: str, margin: float) -> bool:
        """Whether each search of the law did better than every search of the rival, by more than LEAD."""
        return self.spread(law, margin).worst < (1 - LEAD) * self.spread(rival, margin).best

    def unbeaten(self, margin: float) -> list[str]:
        """The laws that kept this margin in some search, and that no other beats."""
        able = [law for law in self.points if math.isfinite(self.spread(law, margin).best)]
        return [law for law in able if not any(self.beats(rival, law, margin) for rival in able)]

    def leader(self, margin: float) -> str | None:
        """The law that kept this margin in every search and beats all the others, if there is one."""
        for law in self.unbeaten(margin):
            rivals = [rival for rival in self.points if rival != law]
            if rivals and all(self.beats(law, rival, margin) for rival in rivals):
                return law
        return None


def coverage(searches: int) -> float:
    """The chance that the best and the worst of so many searches enclose the median of all that could be run."""
    return 1 - 2 * 0.5**searches
