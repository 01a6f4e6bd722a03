"""Read a log. Nothing here imports or runs a plug-in."""

import copy
import functools
import io
import json
import logging
import math
import shutil
import zlib
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager, nullcontext
from pathlib import Path
from typing import Any

import h5py
import numpy as np
from numpy.typing import NDArray

from ..geometry.layout import listed
from ..support import yaml_tree
from ..support.errors import InputError
from ..support.names import is_safe_name
from ..support.output import refuse_existing, replacing
from ..support.text import check_file
from .rows import EVENTS, FORMAT_VERSION, GROUPS, HEARD_AGAIN, Block, datasets, row_type

MAX_BYTES = 200_000_000_000
MAX_ARRAY_BYTES = 8_000_000_000
MAX_VALUES = 5_000_000  # in its experiment, which has every robot's defaults filled in
BLOCK_BYTES = 4_000_000
STATUSES = ("complete", "interrupted", "fault", "running")


# A log is opened several times as it is closed, and again after the run's last trial. YAML is slow to read.
_parsed = functools.lru_cache(maxsize=8)(yaml_tree.parse)


class LogReader(Mapping[str, NDArray[Any]]):
    """The datasets and attributes of a log; `hil.Log` describes them.

    Args:
        path: The file, or its image in memory.
        pending: Root attributes that its writer is about to set.
    """

    def __init__(self, path: str | Path | io.BytesIO, pending: Mapping[str, object] = {}) -> None:
        self._image = path if isinstance(path, io.BytesIO) else None
        self.path = Path("<memory>" if isinstance(path, io.BytesIO) else path)
        self._verified: set[str] = set()
        if self._image is None:
            if self.path.is_dir() and (inside := sorted(self.path.glob("*.h5"))):
                raise InputError(f"{path}: is a folder. Give one of its logs, such as {inside[0]}.")
            check_file(self.path, MAX_BYTES)
        with self._open() as file:
            self.attributes: dict[str, Any] = {name: _plain(value) for name, value in file.attrs.items()}
            self.attributes |= pending
            version = self.attributes["format_version"]
            if version not in range(1, FORMAT_VERSION + 1):
                raise InputError(f"{path}: has log format {version}, not 1 to {FORMAT_VERSION}. Upgrade swarm-hil.")
            self.status: str = STATUSES[STATUSES.index(self.attributes["status"])]
            self.reason = str(self.attributes.get("reason", ""))
            if self.status == "running":
                self.reason = "Its writer died, or is still at work."
            document = _parsed(self.attributes["experiment"], f"{self.path}: experiment", most=MAX_VALUES)
            self.experiment: dict[str, Any] = dict(copy.deepcopy(document))
            ((self.name, own),) = self.experiment.pop("trials").items()
            self.experiment |= own
            self.experiment["swarm"]["robots"] = listed(self.experiment["swarm"]["robots"])
            self.rate: float = self.experiment["rate"] / self.experiment.get("log", {}).get("every", 1)
            self._survey(file)

    def _survey(self, file: Any) -> None:
        found: dict[str, Any] = {}
        file.visititems(lambda name, item: found.update({name: item} if isinstance(item, h5py.Dataset) else {}))
        self.units: dict[str, str] = {name: _plain(item.attrs.get("unit", "")) for name, item in found.items()}
        swarm = self.experiment["swarm"]
        robots = len(swarm["robots"])
        links = None if swarm["edges"] == "range" else 2 * len(swarm["edges"])
        for name, sample in datasets(np.zeros(0, row_type(robots, links, {}))).items():
            if found[name].shape[1:] != sample.shape[1:] or found[name].dtype.kind not in "biuf":
                raise ValueError(f"{name} has shape {found[name].shape}")
        if links is not None:
            pairs = [pair for i, j in swarm["edges"] for pair in ([i, j], [j, i])]
            if found["links/pairs"][()].tolist() != pairs or not all(1 <= i <= robots for i, _ in pairs):
                raise ValueError("links/pairs does not match the swarm")
        if not (is_safe_name(self.name) and swarm["radius"] > 0 and self.experiment["rate"] > 0):
            raise ValueError("its experiment is not valid")
        self._series = {name for name in found if name.partition("/")[0] in GROUPS} - {"links/pairs", EVENTS}
        self.shapes: dict[str, tuple[int, ...]] = {name: found[name].shape[1:] for name in sorted(self._series)}
        # A log that is being written grows while it is read.
        self.ticks: int = min(len(found[name]) for name in (self._series if self.status == "running" else ["time"]))
        if short := [name for name in self._series if len(found[name]) < self.ticks]:
            raise ValueError(f"{short[0]} is shorter than time")
        self._row_bytes = {name: math.prod(item.shape[1:]) * item.dtype.itemsize for name, item in found.items()}
        if self.ticks * sum(self._row_bytes.values()) > MAX_BYTES:
            raise InputError(f"{self.path}: holds more than the limit of {MAX_BYTES / 1e9:g} GB. Split it.")

    @contextmanager
    def _open(self) -> Iterator[Any]:
        try:
            # Given a path, HDF5 refuses a file that this process has open already with other flags.
            source = nullcontext(self._image) if self._image else self.path.open("rb", buffering=0)
            with source as stream, h5py.File(stream) as file:
                yield file
        except PermissionError as error:
            raise InputError(f"{self.path}: {error.strerror}. Check its permissions.") from None
        except (OSError, RuntimeError, LookupError, ValueError, TypeError, AttributeError, ArithmeticError) as error:
            cause = f"it lacks {error}" if isinstance(error, KeyError) else str(error)
            raise InputError(
                f"{self.path}: is damaged, or is no swarm-hil log ({cause:.120}). "
                "Copy it again, or run the trial again."
            ) from None

    def __getitem__(self, name: str) -> NDArray[Any]:
        if name not in self.units:
            raise KeyError(f"{name} is not in {self.path}. It has {', '.join(self)}.")
        if name in self._series and self.ticks * self._row_bytes[name] > MAX_ARRAY_BYTES:
            raise InputError(f"{self.path}: {name} is over {MAX_ARRAY_BYTES / 1e9:g} GB. Use Log.blocks().")
        with self._open() as file:
            values = np.asarray(file[name][: self.ticks] if name in self._series else file[name][()])
        if (name in self._series or name == EVENTS) and name not in self._verified:
            self._verify({name: zlib.crc32(values.data)})
        return self._sound(values) if name == EVENTS else values

    def _sound(self, events: NDArray[np.int32]) -> NDArray[np.int32]:
        """The events of the ticks that the rows cover. Compiled code goes by their numbers unchecked."""
        ticks, robots, kinds = events[:, 0], events[:, 1:3], events[:, 3]
        known = (robots >= 1).all() and (robots <= len(self.experiment["swarm"]["robots"])).all()
        if not (known and (np.diff(ticks, prepend=0) >= 0).all() and ((kinds >= 0) & (kinds <= HEARD_AGAIN)).all()):
            raise InputError(f"{self.path}: its {EVENTS} are damaged. Copy it again, or run the trial again.")
        return events[: np.searchsorted(ticks, round(self.ticks * self.experiment["rate"] / self.rate))]

    def __contains__(self, name: object) -> bool:
        return name in self.units

    def __iter__(self) -> Iterator[str]:
        return iter(self.units)

    def __len__(self) -> int:
        return len(self.units)

    def __repr__(self) -> str:
        return f"<Log {self.name}: {self.status}, {self.ticks} ticks>"

    def blocks(self, names: Sequence[str] = ()) -> Iterator[Block]:
        """The named datasets (by default all that run over time), a few megabytes of rows at a time."""
        names = names or sorted(self._series)
        step = max(1, BLOCK_BYTES // max(1, sum(self._row_bytes[name] for name in names)))
        sums = dict.fromkeys(names, 0)
        for row in range(0, self.ticks, step):
            with self._open() as file:  # not while the caller has the block, who may never ask for the next
                block = {name: file[name][row : min(row + step, self.ticks)] for name in names}
            sums = {name: zlib.crc32(block[name], sums[name]) for name in sums if name not in self._verified}
            yield block
        self._verify(sums)

    def _verify(self, sums: Mapping[str, int]) -> None:
        written = self.json("checksums") or {}
        for name in sums.keys() - self._verified:
            self._verified.add(name)
            if written.get(name, sums[name]) != sums[name]:
                logging.getLogger("hil").warning(f"{self.path}: {name} was damaged or edited after it was written.")

    def json(self, name: str) -> Any:
        """A root attribute that holds JSON; None if there is none."""
        try:
            return json.loads(self.attributes.get(name, "null"))
        except (ValueError, TypeError):
            raise InputError(f"{self.path}: its {name} is damaged. Copy it again, or run the trial again.") from None

    @property
    def devices(self) -> list[dict[str, Any]]:
        """The identity and limits of the master's device, and then of each robot's."""
        return self.json("devices") or []

    @property
    def nodes(self) -> list[dict[str, Any]]:
        """Of a distributed run: each node's address, clock offset, rate and dropped messages."""
        return self.json("nodes") or []

    @property
    def certificate(self) -> dict[str, Any]:
        """What `hil check --json` said of the trial when it ran."""
        return self.json("certificate") or {"certified": None}

    def save(self, path: str | Path, *, overwrite: bool = False) -> Path:
        """Write a copy that `hil.load_log`, `hil plot` and `hil export` open."""
        refuse_existing([path := Path(path)], overwrite)
        with replacing(path) as partial:
            if self._image:
                partial.write_bytes(self._image.getbuffer())
            else:
                shutil.copyfile(self.path, partial)
        return path


def _plain(value: Any) -> Any:
    value = value.item() if isinstance(value, np.generic) else value
    return value.decode(errors="replace") if isinstance(value, bytes) else value
