"""run, plot, init and list."""

import importlib
import inspect
import json
import sys
from collections.abc import Iterable
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

import hil

from ..support.errors import InputError
from ..support.garbage import lasting
from .common import (
    Figures,
    File,
    Out,
    Overwrite,
    Scenario,
    Sets,
    Trials,
    Yes,
    ask,
    confirmation,
    labels,
    overrides,
    print_table,
    show_files,
    show_metrics,
)

if TYPE_CHECKING:
    from ..device import Finding

app = typer.Typer()

PagePort = Annotated[int, typer.Option(min=1, max=65535, help="Of the live page, on loopback.")]
Video = Annotated[bool, typer.Option("--video", help="Also write an MP4 of the trials side by side. Needs ffmpeg.")]


def _preload(module: str) -> None:
    """Import it as lasting, which saves about 5 % of a run."""
    if module not in sys.modules:
        with lasting():
            importlib.import_module(module)


@app.command()
def run(
    file: File,
    out: Out = None,
    trial: Trials = None,
    sets: Sets = None,
    scenario: Scenario = None,
    figures: Figures = True,
    junit: Annotated[Path | None, typer.Option(metavar="FILE", help="Write the verdicts as JUnit XML.")] = None,
    overwrite: Overwrite = False,
    realtime: Annotated[bool, typer.Option("--realtime", help="Pace a run on mocks by the clock.")] = False,
    mock: Annotated[bool, typer.Option("--mock", help="Swap each real device for its mock.")] = False,
    yes: Yes = False,
    distributed: Annotated[bool, typer.Option("--distributed", help="A node for the master and each robot.")] = False,
    live: Annotated[bool, typer.Option("--live", help="Watch and start the run in a browser.")] = False,
    port: PagePort = 8080,
    plain: Annotated[bool, typer.Option("--plain", help="Run compiled classes as plain Python, to debug.")] = False,
    video: Video = False,
) -> None:
    """Run an experiment's trials, and compare them."""
    _preload("hil.commands.run")
    result = hil.run(
        file,
        out,
        trials=trial or (),
        overrides=overrides(sets),
        scenario=scenario,
        figures=figures,
        junit=junit,
        overwrite=overwrite,
        realtime=realtime,
        mock=mock,
        distributed=distributed,
        live=live,
        port=port,
        plain=plain,
        confirm=confirmation(yes),
        video=video,
        on_metrics=show_metrics,
    )
    show_files(result, video)
    raise typer.Exit(result.exit_code)


@app.command()
def plot(
    sources: Annotated[list[Path], typer.Argument(metavar="DIR_OR_LOG...", help="Logs of one run or several.")],
    out: Annotated[Path | None, typer.Option(metavar="DIR", help="By default a run is redrawn in place.")] = None,
    overwrite: Overwrite = False,
    start: Annotated[float | None, typer.Option("--from", metavar="SECONDS", help="Show from this time on.")] = None,
    end: Annotated[float | None, typer.Option("--to", metavar="SECONDS", help="Show up to this time.")] = None,
    width: Annotated[str | None, typer.Option(metavar="LENGTH", help="Of the figures, as in 3.5in or 88mm.")] = None,
    style: Annotated[str | None, typer.Option(metavar="NAME_OR_FILE", help="A Matplotlib style.")] = None,
    label: Annotated[list[str] | None, typer.Option(metavar="NAME=TEXT", help="Call a trial so. Repeatable.")] = None,
    video: Video = False,
    speed: Annotated[float | None, typer.Option(metavar="FACTOR", help="Of --video or --live; 0.1 is slow.")] = None,
    live: Annotated[bool, typer.Option("--live", help="Play the logs back in a browser instead.")] = False,
    port: PagePort = 8080,
) -> None:
    """Make the metrics, figures and report again from logs alone."""
    if live:
        given = {"from": start, "to": end, "width": width, "style": style, "label": label or None}
        if flags := [flag for flag, value in given.items() if value is not None] + ["video"] * video:
            raise InputError(f"--{flags[0]} is for figures and videos, and --live writes none. Leave out one of them.")
        return hil.play(*sources, port=port, speed=1.0 if speed is None else speed)
    result = hil.plot(
        *sources,
        out=out,
        overwrite=overwrite,
        start=start,
        end=end,
        width=width,
        style=style,
        labels=labels(label),
        video=video,
        speed=speed,
        on_metrics=show_metrics,
    )
    show_files(result, video)


@app.command()
def export(
    log: Annotated[Path, typer.Argument(metavar="LOG")],
    out: Annotated[Path, typer.Option(metavar="FILE", help="Ending in .csv, .mat or .mcap.")],
    overwrite: Overwrite = False,
) -> None:
    """Write a log as CSV, a MATLAB file or a ROS 2 bag."""
    print(hil.export(log, out, overwrite=overwrite))


@app.command()
def schema() -> None:
    """Print the JSON Schema of experiment files, for editors."""
    print(json.dumps(hil.schema(), indent=1))


@app.command()
def init(folder: Annotated[Path, typer.Argument(metavar="DIR")], overwrite: Overwrite = False) -> None:
    """Write the example experiments and a small controller to edit."""
    print(*hil.init(folder, overwrite=overwrite), sep="\n")
    print(f"\nTry: hil run {folder / 'fast_move.yaml'}")


@app.command("list")
def list_plugins() -> None:
    """Show the installed controllers, couplings, operators and devices, with their parameters."""
    from ..plugin import parameters_of

    for group in ("controllers", "couplings", "operators", "devices"):
        print(group.upper())
        for name, plugin in hil.plugins(group).items():
            roles = f" ({' or '.join(plugin.roles)})" if issubclass(plugin, hil.Device) else ""
            print(f"\n{name}{roles}: {(inspect.getdoc(plugin) or '-').splitlines()[0]}")
            if rows := parameters_of(plugin):
                print_table([("parameter", "default", "unit", "meaning"), *rows], right=False)
        if group == "operators":
            print("\nwaypoints, recording: A path, which the hand follows blindly. Either can be a `target` too.")
        print()


@app.command()
def doctor(
    file: Annotated[Path | None, typer.Argument(metavar="[FILE]", help="Check this experiment's devices.")] = None,
    axes: Annotated[bool, typer.Option("--axes", help="Confirm axes and signs by hand, at low force.")] = False,
    weight: Annotated[bool, typer.Option("--weight", help="Measure the force that holds each arm up.")] = False,
    sets: Sets = None,
) -> None:
    """Check this computer and its devices, and say how to mend them."""
    if (axes or weight) and file is None:
        flag = "--axes" if axes else "--weight"
        raise InputError(f"{flag} needs the rig's experiment file, as in hil doctor rig.yaml {flag}.")

    def tell(findings: Iterable["Finding"]) -> None:
        failed = False
        for level, text, mend in findings:
            print(f"{level:<5} {text}" + f"\n      → {mend}" * (level != "ok"), flush=True)
            failed |= level == "fail"
        if failed:
            raise typer.Exit(3)

    tell(hil.doctor(file, overrides=overrides(sets)))
    if axes and file:
        tell(hil.check_axes(file, ask, overrides=overrides(sets)))
    if weight and file:
        tell(hil.check_weight(file, ask, overrides=overrides(sets)))
