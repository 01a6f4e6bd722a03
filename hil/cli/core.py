"""run, plot, init and list."""

import inspect
from pathlib import Path
from typing import Annotated

import typer

import hil

from .common import File, Out, Overwrite, Sets, Trials, overrides, print_table, show

app = typer.Typer()


@app.command()
def run(
    file: File,
    out: Out = None,
    trial: Trials = None,
    sets: Sets = None,
    figures: Annotated[bool, typer.Option(help="Draw the figures and write the report.")] = True,
    junit: Annotated[Path | None, typer.Option(metavar="FILE", help="Write the verdicts as JUnit XML.")] = None,
    overwrite: Overwrite = False,
) -> None:
    """Run an experiment's trials, and compare them."""
    result = hil.run(
        file,
        out,
        trials=trial or (),
        overrides=overrides(sets),
        figures=figures,
        junit=junit,
        overwrite=overwrite,
    )
    show(result)
    raise typer.Exit(result.exit_code)


@app.command()
def plot(
    sources: Annotated[list[Path], typer.Argument(metavar="DIR_OR_LOG...", help="Logs of one run or several.")],
    out: Annotated[Path | None, typer.Option(metavar="DIR", help="By default a run is redrawn in place.")] = None,
    overwrite: Overwrite = False,
) -> None:
    """Make the metrics, figures and report again from logs alone."""
    show(hil.plot(*sources, out=out, overwrite=overwrite))


@app.command()
def init(folder: Annotated[Path, typer.Argument(metavar="DIR")], overwrite: Overwrite = False) -> None:
    """Write the example experiments and a small controller to edit."""
    print(*hil.init(folder, overwrite=overwrite), sep="\n")
    print(f"\nTry: hil run {folder / 'fast_move.yaml'}")


@app.command("list")
def list_plugins() -> None:
    """Show the installed controllers and devices, with their parameters."""
    from ..plugin import parameters_of

    for group in ("controllers", "devices"):
        print(group.upper())
        for name, plugin in hil.plugins(group).items():
            roles = f" ({' or '.join(plugin.roles)})" if issubclass(plugin, hil.Device) else ""
            print(f"\n{name}{roles}: {(inspect.getdoc(plugin) or '-').splitlines()[0]}")
            if rows := parameters_of(plugin):
                print_table([("parameter", "default", "unit", "meaning"), *rows], right=False)
        print()
