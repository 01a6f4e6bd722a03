"""Options and output that several commands share."""

import contextlib
import sys
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from ..support.errors import InputError

if TYPE_CHECKING:
    from ..analysis.result import Result

File = Annotated[Path, typer.Argument(help="The experiment file.", metavar="FILE")]
Out = Annotated[Path | None, typer.Option(metavar="DIR", help="Where to write; by default a new folder in runs/.")]
Trials = Annotated[list[str] | None, typer.Option("--trial", metavar="NAME", help="Only this trial. Repeatable.")]
Sets = Annotated[
    list[str] | None,
    typer.Option("--set", metavar="KEY=VALUE", help="Override a key, as in master.gain=20. Repeatable."),
]
Scenario = Annotated[str | None, typer.Option(metavar="NAME", help="Lay this scenario over the trials.")]
Figures = Annotated[bool, typer.Option(help="Draw the figures and write the report.")]
Overwrite = Annotated[bool, typer.Option("--overwrite", help="Replace an earlier result.")]
Yes = Annotated[bool, typer.Option("--yes", "-y", help="Go past the warnings about real devices.")]


def ask(question: str) -> bool:
    """Put a question. Anything but a yes, the end of input included, is a no."""
    try:
        return input(f"{question} [y/N] ").strip().lower() in ("y", "yes")
    except EOFError:
        return False


def confirmation(yes: bool) -> Callable[[str], bool] | bool:
    """How to confirm a warning: by the flag, or by asking if someone is there."""
    return yes or (sys.stdin.isatty() and ask)


def overrides(sets: Sequence[str] | None) -> dict[str, Any]:
    """`--set` flags as values by dotted key. Values are YAML."""
    from ..support.yaml_tree import parse

    found: dict[str, Any] = {}
    for flag in sets or ():
        key, equals, value = (part.strip() for part in flag.partition("="))
        if not (key and equals):
            raise InputError(f"--set {flag}: must be KEY=VALUE, as in --set master.gain=20.")
        found.pop(key, None)  # the last one given is applied last
        found[key] = parse(value, f"--set {key}", lines=False)
    return found


def print_table(rows: Sequence[Sequence[str]], right: bool = True) -> None:
    """Print rows of plain text, the first being the heading. No cell is ever cut short."""
    from rich import box
    from rich.console import Console
    from rich.table import Table

    table = Table(box=box.SIMPLE_HEAD, pad_edge=False, show_edge=False)
    for index, title in enumerate(rows[0]):
        table.add_column(title, justify="right" if index and right else "left", overflow="fold")
    for row in rows[1:]:
        table.add_row(*row)
    Console(markup=False, emoji=False, highlight=False, width=None if sys.stdout.isatty() else 400).print(table)


def labels(flags: Sequence[str] | None) -> dict[str, str]:
    """`--label` flags as texts by the trials' names."""
    for flag in flags or ():
        if "=" not in flag:
            raise InputError(f"--label {flag}: must be NAME=TEXT, as in --label 'dynamic=Our law'.")
    return {name.strip(): text.strip() for name, _, text in (flag.partition("=") for flag in flags or ())}


def show_metrics(result: "Result") -> None:
    """Print the comparison."""
    from ..analysis.table import comparison

    with contextlib.suppress(OSError):  # the terminal may be gone, and the exit code still counts
        print_table(comparison(result.logs))
        sys.stdout.flush()


def show_files(result: "Result", video: bool = False) -> None:
    """Print where the files are, and what failed."""
    from ..analysis.result import VIDEO

    with contextlib.suppress(OSError):
        report = result.folder / "report.html"
        print(f"\nResults: {report if report.exists() else result.folder}", flush=True)
        if video and (result.folder / VIDEO).exists():
            print(f"Video: {result.folder / VIDEO}", flush=True)
        for failure in result.failures:
            print(f"FAILED {failure}", file=sys.stderr)
