"""sweep, tune, front and stress."""

import contextlib
import sys
from typing import TYPE_CHECKING, Annotated, Any

import typer

import hil

from .common import Figures, File, Out, Overwrite, Sets, Trials, overrides, print_table

if TYPE_CHECKING:
    from ..analysis.result import Result
    from ..studies.sweep import Study

app = typer.Typer()

Jobs = Annotated[int | None, typer.Option(metavar="N", help="Processes to use; by default one for each core.")]
Scheduler = Annotated[str | None, typer.Option(metavar="ADDRESS", help="Use this Dask cluster instead.")]


def _options(trial: Trials, sets: Sets, jobs: Jobs, scheduler: Scheduler, figures: bool) -> dict[str, Any]:
    return {
        "trials": trial or (),
        "overrides": overrides(sets),
        "jobs": jobs,
        "scheduler": scheduler,
        "figures": figures,
    }


def _show(study: "Study", right: bool = True) -> None:
    print_table(study.table, right)
    print(f"\n{study.runs} runs, {study.reused} reused, {study.failed} failed. Results: {study.folder}")


def _show_worst_cases(result: "Result") -> None:
    """Each trial met its own motion, so only what became of the links is set side by side."""
    from ..analysis.table import comparison

    with contextlib.suppress(OSError):  # the terminal may be gone, and the exit code still counts
        print_table(comparison(result.logs, links_only=True))
        report = result.folder / "report.html"
        print(f"\nResults: {report if report.exists() else result.folder}", flush=True)
        for failure in result.failures:
            print(f"FAILED {failure}", file=sys.stderr)


@app.command()
def sweep(
    file: File,
    out: Out = None,
    trial: Trials = None,
    sets: Sets = None,
    jobs: Jobs = None,
    scheduler: Scheduler = None,
    logs: Annotated[bool, typer.Option("--logs", help="Keep each run's full log.")] = False,
    figures: Figures = True,
) -> None:
    """Run every trial over the file's sweep and scenarios, on mocks. The same --out resumes."""
    _show(hil.sweep(file, out, logs=logs, **_options(trial, sets, jobs, scheduler, figures)))


@app.command()
def tune(
    file: File,
    out: Out = None,
    trial: Trials = None,
    sets: Sets = None,
    budget: Annotated[int | None, typer.Option(metavar="N", min=1, help="Candidates for each trial.")] = None,
    jobs: Jobs = None,
    scheduler: Scheduler = None,
    figures: Figures = True,
    overwrite: Overwrite = False,
) -> None:
    """Tune every controller alike, on mocks, and score it where it was not tuned. The same --out resumes."""
    sets = [*(sets or ()), *[f"tune.budget={budget}"] * (budget is not None)]
    _show(study := hil.tune(file, out, overwrite=overwrite, **_options(trial, sets, jobs, scheduler, figures)))
    print(f"Tuned experiment: {study.experiment}")


@app.command()
def front(
    file: File,
    out: Out = None,
    trial: Trials = None,
    sets: Sets = None,
    jobs: Jobs = None,
    scheduler: Scheduler = None,
    figures: Figures = True,
) -> None:
    """Find each controller's front of tracking error against link margin, and who is ahead. The same --out resumes."""
    _show(hil.front(file, out, **_options(trial, sets, jobs, scheduler, figures)), right=False)


@app.command()
def stress(
    file: File,
    out: Out = None,
    trial: Trials = None,
    sets: Sets = None,
    budget: Annotated[int | None, typer.Option(metavar="N", min=10, help="Runs for each trial.")] = None,
    jobs: Jobs = None,
    scheduler: Scheduler = None,
    figures: Figures = True,
    overwrite: Overwrite = False,
) -> None:
    """Search, on mocks, for the motion and delays that bring each trial nearest to losing a link."""
    sets = [*(sets or ()), *[f"stress.budget={budget}"] * (budget is not None)]
    result = hil.stress(file, out, overwrite=overwrite, **_options(trial, sets, jobs, scheduler, figures))
    _show_worst_cases(result)
    raise typer.Exit(result.exit_code)
