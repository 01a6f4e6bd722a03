"""Series thinned to what a figure can show. No peak is lost, and memory does not grow with the run."""

import math

import numpy as np

from ..vector import Array

BINS = 1500


class Envelope:
    """The least and the greatest of some series in each of about BINS spans of rows.

    One NaN makes its span NaN. With `skip_nan`, only a span that has nothing else is.
    """

    def __init__(self, ticks: int, count: int, skip_nan: bool = False) -> None:
        self._least: np.ufunc = np.fmin if skip_nan else np.minimum
        self._greatest: np.ufunc = np.fmax if skip_nan else np.maximum
        self.stride, self.rows = max(1, math.ceil(ticks / BINS)), 0
        bins = math.ceil(ticks / self.stride)
        self.low = np.full((bins, count), np.nan if skip_nan else np.inf)
        self.high = -self.low
        self.first = np.zeros((bins, count))

    def feed(self, values: Array) -> None:
        """Take the next rows, shape (rows, count)."""
        bins = np.arange(self.rows, self.rows + len(values)) // self.stride
        starts = np.flatnonzero(np.diff(bins, prepend=-1))
        hit = bins[starts]
        self.low[hit] = self._least(self.low[hit], self._least.reduceat(values, starts))
        self.high[hit] = self._greatest(self.high[hit], self._greatest.reduceat(values, starts))
        self.first[hit] = values[starts]
        self.rows += len(values)

    def line(self, rate: float, first: int = 0) -> tuple[Array, Array]:
        """Times (2 bins,) [s] and values (2 bins, count) that pass through both extremes of every span.

        `first` is the log's row that was fed first.
        """
        rising = (self.first - self.low <= self.high - self.first)[:, None]
        values = np.where(rising, np.stack([self.low, self.high], 1), np.stack([self.high, self.low], 1))
        rows = self.stride * np.arange(len(values))[:, None] + [0, self.stride - 1]
        time = (first + np.minimum(rows, self.rows - 1).ravel()) / rate
        return time, values.reshape(2 * len(values), self.low.shape[1])
