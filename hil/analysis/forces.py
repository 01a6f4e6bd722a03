"""The figure of what the hand feels, and of the energy in the master's link."""

from collections.abc import Iterator

import numpy as np
from matplotlib.figure import Figure

from ..vector import Array
from .curves import thin
from .figures import colour, guide, pen
from .layout import Row, new_axes, over_time
from .log import Log


def _series(log: Log, coupled: str) -> Iterator[Array]:
    """Blocks of ‖force on the hand‖ [N], ‖f‖ [N], and the energy that the link has taken in [J], shape (rows, 3)."""
    informed = log.experiment["swarm"]["informed"] - 1
    intake = 0.0
    last: tuple[Array, Array] | None = None
    for block in log.blocks(["master/position", "master/force", "command", coupled]):
        ends = np.stack([block["master/position"], block[coupled][:, informed]], axis=1)
        forces = np.stack([block["master/force"], block["command"]], axis=1)
        before, held = last or (ends[:1], forces[:1])
        work = (np.vstack([held, forces[:-1]]) * np.diff(ends, axis=0, prepend=before)).sum(axis=(1, 2))
        taken = intake - np.cumsum(work)
        intake = taken[-1]
        last = ends[-1:], forces[-1:]
        yield np.column_stack([np.linalg.norm(forces, axis=2), taken])


def forces_figure(log: Log, title: str, rows: range) -> Figure:
    """The energy is left out where the rows cannot give it: if they are thinned, or do not say what is coupled."""
    coupled = log.sources.coupled
    has_energy = bool(coupled) and log.rate == log.experiment["rate"]
    time, values = thin(log, _series(log, coupled or "robots/position"), 3, rows)
    column = new_axes(1 + has_energy)
    forces = column[0]
    forces.plot(time, values[:, 0], label="on the hand", **pen(0))
    forces.plot(time, values[:, 1], label="command f", **pen(1))
    forces.set(ylabel="force [N]", ylim=(0, 1.05 * forces.get_ylim()[1]))
    if has_energy:
        energy = column[1]
        energy.axhline(0, label="passive above", **guide())
        energy.plot(time, values[:, 2], label="taken in", color=colour(2))
        energy.set_ylabel("link energy [J]")
    return over_time([Row([axes]) for axes in column], title)
