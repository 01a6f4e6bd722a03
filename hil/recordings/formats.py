"""Tell a recording's format, and read it as columns."""

from pathlib import Path

import numpy as np

from ..errors import InputError
from ..logs.reader import Log
from ..text import check_file, read_text
from .bag import read_bag
from .columns import MAX_BYTES, Columns, join_stamps
from .jsonlines import is_json, read_json
from .matlab import read_matlab
from .ping import is_ping, read_ping
from .table import read_table

MAX_CONTAINER_BYTES = 50_000_000_000  # of a log or bag, of which only a little is read


def parts_of(path: Path) -> list[Path]:
    """The files of a recording. A ROS 2 bag is a folder of them."""
    return sorted(file for file in path.iterdir() if file.is_file()) if (path / "metadata.yaml").is_file() else [path]


def version_of(path: Path) -> tuple[int, ...]:
    """What changes when the recording does. Refuses one that is missing."""
    for part in parts_of(path):
        check_file(part, MAX_CONTAINER_BYTES)
    return tuple(number for part in parts_of(path) for number in (part.stat().st_ctime_ns, part.stat().st_size))


def _read_log(path: Path) -> Columns:
    log = Log(path)
    values = np.column_stack([log["time"], log["master/position"]])
    return Columns(path.name, ["time (s)", "x (m)", "y (m)", "z (m)"], lambda indices: values[:, list(indices)])


def read_columns(path: Path, topic: str | None = None, trial: int | None = None) -> Columns:
    """The columns of a recording; of a log, the master's motion. `trial` picks among a MATLAB file's cells."""
    if path.is_dir() or path.name == "metadata.yaml":
        return read_bag(path if path.is_dir() else path.parent, topic)
    try:
        with path.open("rb") as file:
            head = file.read(16)
    except OSError as error:
        raise InputError(f"{path}: {error.strerror}. Check its permissions.") from None
    if head.startswith((b"#ROSBAG", b"\x89MCAP", b"SQLite format")):
        return read_bag(path, topic)
    if head.startswith(b"MATLAB") or (path.suffix.lower() == ".mat" and b"\0" in head):  # not `save -ascii`
        return read_matlab(path, trial)
    if head.startswith(b"\x89HDF"):
        return _read_log(path)
    if head.startswith((b"PK\x03\x04", b"\x1f\x8b", b"\xd0\xcf\x11\xe0", b"\x28\xb5\x2f\xfd")):
        raise InputError(f"{path}: is a workbook or an archive. Save it as CSV, or unpack it.")
    text = read_text(path, MAX_BYTES)
    return join_stamps((read_json if is_json(text) else read_ping if is_ping(text) else read_table)(text, path.name))
