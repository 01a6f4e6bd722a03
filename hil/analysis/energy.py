"""The figure of a run's monitors."""

from matplotlib.figure import Figure

from ..logs.reader import Log
from .curves import thin
from .figures import NAMED, legend, pen
from .monitors import Monitors


def energy_figure(log: Log, watched: Monitors) -> Figure:
    """Energies, invariants, gains and the state's norm, each against its bound."""
    figure, g, s, time = Figure(figsize=(7, 6.4)), log.certificate["energy"], watched.series, watched.time
    figure.subplots_adjust(left=0.11, right=0.77, top=0.95, bottom=0.07, hspace=0.15)
    energy, invariants, gains, state = figure.subplots(4, sharex=True)
    for index, name in enumerate(["V_p", "V_1", "V_2"][: 3 if g["delay"] else 2]):
        energy.plot(time, s[name], **pen(index), label=f"${name}$")
    energy.plot(time, s["bound"], color="black", label="bound (26)")
    energy.axhline(g["psi_max"], color="0.35", linestyle="--", label=r"$\psi_\mathrm{max}$")
    invariants.plot(time, s["distance"] / g["r_bar"], **pen(0), label=r"longest link / $\bar r$")
    if g["delay"]:
        invariants.plot(time, s["drift"] / g["slack"], **pen(1), label=r"motion in $\bar T$ / $\kappa\epsilon$")
    invariants.axhline(1, color="black", label="limit")
    if "controller/gain" in log:
        robots = len(log.experiment["swarm"]["robots"])
        ticks, values = thin(log, (block["controller/gain"] for block in log.blocks(["controller/gain"])), robots)
        for index, line in enumerate(values.T[:200]):
            gains.plot(ticks, line, **pen(index), label=f"$K_{{{index + 1}}}$" if index < NAMED else None)
    gains.axhline(log.certificate["values"]["K_max"], color="black", label=r"$\bar K$")
    state.plot(time, s["state"], **pen(0), label=r"$\|\phi\|$")
    state.plot(time, s["state_bound"], color="black", label="Corollary 1")
    for axes, label in zip(figure.axes, ("energy", "invariants (28)", "gain [N s/m]", "state"), strict=True):
        axes.set(ylabel=label, xmargin=0, ylim=(0, 1.05 * axes.get_ylim()[1]))
        legend(axes)
    for axes in (energy, state):  # a run stays decades under these bounds
        top = axes.get_ylim()[1]
        axes.set_ylim(1e-5 * top, 2 * top)
        axes.set_yscale("log")
        axes.minorticks_off()
    state.set_xlabel("time [s]")
    return figure
