"""MATLAB files, old and v7.3. Columns are named as MATLAB would write them, as in scope.signals(1).values(2)."""

import math
import re
import warnings
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

import h5py
import numpy as np

from ..errors import InputError, Mistake
from ..text import check_file
from ..vector import Array
from .columns import MAX_BYTES, Columns

MAX_DEPTH, MAX_ARRAYS, MAX_WIDTH = 8, 20_000, 200
_NO_NUMBERS = {"MATLAB_empty", "MATLAB_object_decode", "MATLAB_int_decode"}  # the last marks text and logicals
_TRIAL = re.compile(r"\{(\d+)\}|(?<!signals)\((\d+)\)(?=\.)")  # a cell, or an item of an array of structures


def _old(value: Any, name: str, depth: int) -> Iterator[tuple[str, Any]]:
    if depth > MAX_DEPTH or not isinstance(value, np.ndarray):
        return
    if value.dtype.names:
        for index, item in enumerate(value.ravel("F"), 1):
            for field in value.dtype.names:
                yield from _old(item[field], f"{name}{f'({index})' * (value.size > 1)}.{field}", depth + 1)
    elif value.dtype == object:
        for index, item in enumerate(value.ravel("F"), 1):
            yield from _old(item, f"{name}{{{index}}}", depth + 1)
    elif value.dtype.kind in "iuf":
        yield name, value


def _new(node: Any, name: str, depth: int) -> Iterator[tuple[str, Any]]:
    if depth > MAX_DEPTH:
        return
    if isinstance(node, h5py.Group):
        for field in (
            field for field in node if field[0] != "#" and isinstance(node.get(field, getlink=True), h5py.HardLink)
        ):
            inner = node[field]
            if getattr(inner, "dtype", None) == h5py.ref_dtype and "MATLAB_class" not in inner.attrs:
                for index, item in enumerate(inner[()].ravel(), 1):
                    yield from _new(node.file[item], f"{name}{f'({index})' * (inner.size > 1)}.{field}", depth + 1)
            else:
                yield from _new(inner, f"{name}.{field}".lstrip("."), depth + 1)
    elif node.dtype == h5py.ref_dtype:
        for index, item in enumerate(node[()].ravel(), 1):
            yield from _new(node.file[item], f"{name}{{{index}}}", depth + 1)
    elif node.dtype.kind in "iuf" and node.size * 8 <= MAX_BYTES and not _NO_NUMBERS & node.attrs.keys():
        yield name, node[()].T


def _arrays(path: Path) -> list[tuple[str, Any]]:
    from scipy.io import loadmat

    found: list[tuple[str, Any]] = []

    def keep(arrays: Iterator[tuple[str, Any]]) -> None:
        size = 0
        for name, array in arrays:
            found.append((name, array))
            if (size := size + array.nbytes) > 4 * MAX_BYTES or len(found) > MAX_ARRAYS:
                raise InputError(f"{path.name}: holds too much. Save only the time and the position in a new file.")

    try:
        if h5py.is_hdf5(path):
            with h5py.File(path) as file:
                keep(_new(file, "", 0))
        else:
            with warnings.catch_warnings(action="ignore"):
                variables = loadmat(path)
            keep(array for name, value in variables.items() if name[:2] != "__" for array in _old(value, name, 0))
    except InputError:
        raise
    except Exception as error:  # a damaged file can raise anything
        raise InputError(f"{path}: is damaged, or is no MATLAB file ({error}). Save it again with save -v7.") from None
    return found


def _of_trial(arrays: list[tuple[str, Any]], trial: int, file: str) -> list[tuple[str, Any]]:
    numbers = [int(found[1] or found[2]) if (found := _TRIAL.search(name)) else 0 for name, _ in arrays]
    if trial not in numbers:
        raise Mistake(f"cannot be {trial}: {file} has trials 1 to {max(numbers)}.", "trial")
    kept = zip(arrays, numbers, strict=True)
    return [(_TRIAL.sub("", name, 1), array) for (name, array), number in kept if number in (0, trial)]


def read_matlab(path: Path, trial: int | None) -> Columns:
    """A column for each vector, and for each row or column of a matrix: its longer side is time."""
    check_file(path, MAX_BYTES)
    arrays = [(name, array) for name, array in _arrays(path) if array.size > 1]
    several = any(_TRIAL.search(name) for name, _ in arrays)
    series: dict[str, Any] = {}
    for name, array in _of_trial(arrays, trial, path.name) if trial and several else arrays:
        matrix = np.moveaxis(array, np.argmax(array.shape), 0).reshape(max(array.shape), -1)
        if (width := math.prod(matrix.shape[1:])) <= MAX_WIDTH:
            series |= {f"{name}({k + 1})" if width > 1 else name: matrix[:, k] for k in range(width)}
    if not series:
        raise InputError(f"{path.name}: holds no plain array. Save a table's or timeseries' numbers as arrays.")
    names = list(series)

    def read(indices: Sequence[int]) -> Array:
        if len({len(series[names[index]]) for index in indices}) > 1:
            lengths = ", ".join(f"{names[index]} has {len(series[names[index]])}" for index in indices)
            raise InputError(f"{path.name}: the samples differ in number: {lengths}. Set time and position.")
        return np.column_stack([series[names[index]] for index in indices]).astype(float)

    hint = " Or pick one of its cells with trial: N." * (several and not trial)
    return Columns(path.name, names, read, lengths=[*map(len, series.values())], hint=hint, of_trial=several)
