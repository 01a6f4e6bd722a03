"""ROS 1 and ROS 2 bags, through rosbags. Columns are a topic's fields, as in pose.position.x and data(1)."""

import dataclasses
import math
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from operator import attrgetter
from pathlib import Path
from typing import Any

import numpy as np

from ..errors import InputError, Mistake, choices, require
from ..vector import Array
from .columns import Columns
from .find import position_columns

MAX_MESSAGES, MAX_ITEMS = 20_000_000, 64
RECEIVED, STAMP = "time (s)", "header.stamp (s)"
Getter = Callable[[Any], Any]


@contextmanager
def _opened(path: Path) -> Iterator[Any]:
    reader, types = require("rosbags.highlevel", "ros"), require("rosbags.typesys", "ros")
    try:
        with reader.AnyReader([path], default_typestore=types.get_typestore(types.Stores.LATEST)) as bag:
            yield bag
    except (InputError, Mistake):
        raise
    except Exception as error:  # a damaged bag can raise anything
        raise InputError(
            f"{path}: cannot be read as a bag ({error}). Reindex it, and keep its ending: .bag, .db3 or .mcap."
        ) from None


def _fields(value: Any, name: str, get: Getter) -> Iterator[tuple[str, Getter]]:
    """A name and a getter for each number in a message."""
    if hasattr(value, "nanosec"):
        yield f"{name} (s)", lambda message: (stamp := get(message)).sec + 1e-9 * stamp.nanosec
    elif dataclasses.is_dataclass(value):
        for field in (field.name for field in dataclasses.fields(value) if field.name[0] != "_"):
            own = attrgetter(field)
            yield from _fields(own(value), f"{name}.{field}".lstrip("."), lambda m, own=own: own(get(m)))  # type: ignore[misc]
    elif isinstance(value, list | np.ndarray):
        for k, item in enumerate(value[:MAX_ITEMS]):
            yield from _fields(item, f"{name}({k + 1})", lambda m, k=k: get(m)[k])  # type: ignore[misc]
    elif isinstance(value, int | float | np.number):
        yield name, get


def _messages(bag: Any, topic: str) -> Iterator[tuple[float, Any]]:
    """When each message was recorded [s], and the message. The topic "/tf:hand" is one frame of /tf."""
    topic, _, frame = topic.partition(":")
    for connection, received, raw in bag.messages([own for own in bag.connections if own.topic == topic]):
        message = bag.deserialize(raw, connection.msgtype)
        for one in getattr(message, "transforms", [message]):
            if not frame or one.child_frame_id == frame:
                yield 1e-9 * received, one


def _topics(bag: Any) -> list[str]:
    found: list[str] = []
    for topic, about in bag.topics.items():
        if (about.msgtype or "").lower().endswith("/tfmessage"):  # its frames must not be mixed up
            found += dict.fromkeys(f"{topic}:{one.child_frame_id}" for _, one in _messages(bag, topic))
        elif about.msgcount:
            found.append(topic)
    return found


def _columns(bag: Any, path: Path, topic: str) -> Columns:
    if (count := bag.topics[topic.partition(":")[0]].msgcount) > MAX_MESSAGES:
        raise InputError(f"{path.name}: {topic} has {count:,} messages, over the limit of {MAX_MESSAGES:,}. Cut it.")
    first = [message for _, (_, message) in zip(range(20), _messages(bag, topic), strict=False)]
    getters = dict(_fields(first[0], "", lambda message: message))
    notes = []
    if STAMP in getters and not any(map(getters[STAMP], first)):
        del getters[STAMP]
        notes.append(f"{path.name}: {topic} has empty stamps, so the times of recording are used.")
    if type(first[0]).__name__.endswith("JointState"):
        notes.append(f"{path.name}: {topic} holds the positions of joints, which may be angles and no place.")
    names = [*getters, RECEIVED]

    def value(name: str, received: float, message: Any) -> float:
        try:
            return received if name == RECEIVED else float(getters[name](message))
        except IndexError:  # an array that is shorter this time
            return math.nan

    def read(indices: Sequence[int]) -> Array:
        with _opened(path) as again:
            values = (value(names[index], *entry) for entry in _messages(again, topic) for index in indices)
            return np.fromiter(values, float).reshape(-1, len(indices))

    return Columns(path.name, names, read, notes)


def read_bag(path: Path, topic: str | None) -> Columns:
    """The fields of `topic`; without one, of the only topic, or the only one that has a position."""

    def has_position(name: str) -> bool:
        try:
            return bool(position_columns(_columns(bag, path, name), None))
        except Exception:  # a type that cannot be decoded is no candidate either
            return False

    with _opened(path) as bag:
        topics = _topics(bag)
        if topic is None:
            fitting = topics if len(topics) == 1 else list(filter(has_position, topics))
        else:
            fitting = [own for own in topics if topic.strip("/") in (own.strip("/"), own.partition(":")[0].strip("/"))]
            if not fitting:
                raise Mistake(f"names {topic}, which is not in {path.name}. {choices(topic, topics)}", "topic")
        if len(fitting) != 1:
            raise Mistake(f"is needed for {path.name}. Set it to one of: {', '.join(fitting or topics)}.", "topic")
        return _columns(bag, path, fitting[0])
