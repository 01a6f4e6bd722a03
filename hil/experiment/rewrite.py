"""Write an experiment file again with some changes, keeping its comments."""

import io
import logging
import os
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from ruamel.yaml import YAML
from ruamel.yaml.comments import CommentedMap

from ..plugin import split_kind
from ..support.output import write_text
from ..support.yaml_tree import plain
from .files import objects_in
from .load import Experiment, absolute
from .objects import named


def _repoint(node: Any, old: Path, new: Path, seen: set[int]) -> None:
    """Make the paths under `node`, which were relative to the folder `old`, relative to `new`."""

    def moved(file: str) -> str:
        if Path(file).expanduser().is_absolute():
            return file
        return Path(os.path.relpath(os.path.realpath(absolute(file, old)), new.resolve())).as_posix()

    def if_file(value: Any) -> Any:
        return moved(value) if isinstance(value, str) and Path(absolute(value, old)).is_file() else value

    if id(node) in seen or not isinstance(node, dict | list):
        return
    seen.add(id(node))  # an alias must not be moved twice
    for key, value in list(node.items() if isinstance(node, dict) else enumerate(node)):
        if str(key).rpartition(".")[2] == "model" and isinstance(value, list):  # as a sweep varies it
            node[key] = [*map(if_file, value)]
        elif not isinstance(value, str):
            _repoint(value, old, new, seen)
        elif key in ("file", "firmware", "keys") or (
            str(key).rpartition(".")[2] == "model" and Path(absolute(value, old)).is_file()
        ):
            node[key] = moved(value)
        elif key not in ("description", "label") and (own := split_kind(value)):
            node[key] = f"{moved(str(own[0]))}:{own[1]}"


def overrides_for(experiment: Experiment, out: Path, overrides: Mapping[str, Any]) -> dict[str, Any]:
    """The experiment's overrides, with their paths as they must be for its copy at `out`."""
    moved = {}
    for key, value in overrides.items():
        section = {(last := key.rpartition(".")[2]): plain(named(value))}
        _repoint(section, experiment.file.parent, out.parent, set())
        moved[key] = section[last]
    return moved


def tell_of_objects(out: Path, kinds: Sequence[str]) -> None:
    """Say so, if a written experiment names what only this program has."""
    if kinds:
        logging.getLogger("hil").warning(
            f"{out} names {', '.join(kinds)}, which only this program has. "
            "To run it from another, write my_file.py:name there instead."
        )


def _own(parent: Any, key: str, shared: bool) -> Any:
    """The mapping at `key`, made safe to change: nothing else refers to it."""
    value = parent.get(key)
    if (
        shared
        or not isinstance(value, CommentedMap)
        or value.anchor.value
        or key not in dict(parent.non_merged_items())
    ):
        parent[key] = CommentedMap({"kind": value} if isinstance(value, str) else value or {})
    return parent[key]


def _set(parent: Any, key: str, values: Mapping[str, Any], shared: bool) -> None:
    """Set values, by dotted key, in the mapping at `key`."""
    before = parent.get(key)
    section = _own(parent, key, shared)
    inner: dict[str, dict[str, Any]] = {}
    for dotted, value in values.items():
        first, _, rest = dotted.partition(".")
        if rest:
            inner.setdefault(first, {})[rest] = value
        else:
            section[first] = value
    for name, own in inner.items():
        _set(section, name, own, section is not before)


def with_parameters(experiment: Experiment, out: Path, parameters: Mapping[str, Mapping[str, Any]]) -> None:
    """Write the experiment to `out`, with these values set on each named trial, by dotted key."""
    yaml = YAML(pure=True)
    yaml.preserve_quotes, yaml.width = True, 4096
    yaml.indent(mapping=2, sequence=4, offset=2)
    document = yaml.load(experiment.text)
    trials = document["trials"]
    for key in [key for key in trials if str(key) in parameters]:
        _set(trials, key, parameters[str(key)], False)
    if experiment.file.parent.resolve() != out.parent.resolve():
        _repoint(document, experiment.file.parent, out.parent, set())
    yaml.dump(document, text := io.StringIO())
    write_text(out, text.getvalue())
    tell_of_objects(out, objects_in(document))
