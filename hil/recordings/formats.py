"""Tell a recording's format by its first bytes, and read it as columns."""

from pathlib import Path

import numpy as np

from ..logs.reader import Log
from ..text import read_text
from .columns import MAX_BYTES, Columns
from .table import read_table


def _read_log(path: Path) -> Columns:
    log = Log(path)
    values = np.column_stack([log["time"], log["master/position"]])
    return Columns(path.name, ["time (s)", "x (m)", "y (m)", "z (m)"], lambda indices: values[:, list(indices)])


def read_columns(path: Path) -> Columns:
    """The columns of a recording. Of a log, they are the master's motion."""
    with path.open("rb") as file:
        head = file.read(16)
    if head.startswith(b"\x89HDF"):
        return _read_log(path)
    return read_table(read_text(path, MAX_BYTES), path.name)
