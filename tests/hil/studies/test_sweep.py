import os
import shlex
import signal
import sqlite3
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from scipy import stats

import hil
from hil.studies.charts import along
from hil.studies.tally import Tally, wilson
from hil.studies.work import Run, perform
from tests.helpers import EXPERIMENTS, controller, rig, rows, trial, until, write

HANGS = "    def step(self, robot):\n        while True: pass"
SPRING = """
    k: float = 30.0
    def start(self, setup):
        if self.k == 7: raise ValueError("=not seven")
    def step(self, robot):
        if self.k == 13: raise KeyError("unlucky")
        if self.k == 99: os._exit(9)
        return sum((self.k * GAIN * (other.position - robot.position) for other in robot.neighbours), -robot.velocity)
"""


def users_sweep(**more):
    """It has a controller file, a file which that imports, and a recording."""
    Path("helper.py").write_text("GAIN = 1.0")
    Path("m.csv").write_text("t,x,y,z\n0,0,0,0\n0.1,0.05,0,0\n0.2,0.05,0.02,0\n")
    trials = {"mine": {"controller": controller(SPRING, head="from helper import GAIN")}, "paper": {}}
    sweep = {"vary": {"master.gain": [5, 20], "network.delay.max": [0.001, 0.02]}, "repeats": 2}
    operator = {"kind": "recording", "file": "m.csv", "unit": "m"}
    network = {"delay": {"kind": "uniform", "max": 0.01}}
    return write(**{"duration": 0.2, "trials": trials, "sweep": sweep, "operator": operator, "network": network} | more)


def test_rows_report_and_running_one_again(cli):
    assert cli("sweep", users_sweep(seed=5), "--out", "o", "--logs").code == 0
    found = rows("o")
    assert len(found) == 16
    assert [found[-1][key] for key in ("trial", "seed", "master.gain", "network.delay.max")] == [
        "paper",
        "6",
        "20",
        "0.02",
    ]
    assert hil.load_log(Path("o", found[3]["log"])).metrics["effort"] == float(found[3]["effort"])
    assert cli(*shlex.split(found[10]["command"])[1:], "--out=alone", "--no-figures").code == 0
    assert hil.load_log("alone/mine.h5").metrics["tracking_rms"] == float(found[10]["tracking_rms"])
    assert "mine − paper" in Path("o/report.html").read_text("utf-8")
    assert {"map_1.pdf", "trade_off.png", "along_2.png"} < set(os.listdir("o/figures"))  # noqa: PTH208


def test_a_result_is_reused_only_with_the_same_settings_code_and_files():
    file = users_sweep()

    def reused(**options):
        return hil.sweep(file, "o", figures=False, **options).reused

    assert (reused(), reused(), reused(overrides={"sweep.repeats": 3, "description": "new"})) == (0, 16, 16)
    before = rows("o")[0]["effort"]
    Path("helper.py").write_text("GAIN = 2.0")
    assert reused() == 8
    assert rows("o")[0]["effort"] != before
    assert reused(overrides={"trials.paper.controller.D": 2}) == 8
    Path("m.csv").write_text(Path("m.csv").read_text().replace("0.02", "0.03"))
    assert reused() == 0


def test_a_failed_run_is_a_row(processes):
    file = users_sweep(sweep={"vary": {"trials.mine.controller.k": [7, 13, 99, 30]}})
    study = hil.sweep(file, "o", trials=["mine"], jobs=1, figures=False)
    assert [row["status"] for row in rows("o")] == ["fault", "fault", "error", "complete"]
    assert all(word in row["reason"] for word, row in zip(("seven", "unlucky", "died", ""), rows("o"), strict=True))
    assert (study.failed, study.reused) == (3, 0)
    assert [bool(row["tracking_rms"]) for row in rows("o")] == [False, False, False, True]


def test_another_sweep_in_the_same_folder_loses_nothing_and_leaves_nothing_stale(cli):
    assert cli("sweep", write(duration=0.1, sweep={"vary": {"master.gain": [1, 2]}}), "--out=o").code == 0
    first = Path("o/results.csv").read_bytes()
    assert "the sweep varies that key" in cli("sweep", "e.yaml", "--set=master.gain=5").err
    done = cli("sweep", write(controller=controller("    def step(self, robot): 1 / 0")), "--out=o", "--no-figures")
    assert "ZeroDivisionError" in done.err
    assert Path("o/results_earlier_1.csv").read_bytes() == first
    assert not [*Path("o").glob("report.*"), *Path("o").glob("figures/*")]
    cli("run", "e.yaml", "--out=run", "--no-figures")
    assert cli("sweep", "e.yaml", "--out=run").err.endswith("Choose another --out.\n")


def test_bad_values_are_refused_at_their_line_and_text_is_no_formula(cli):
    done = cli("sweep", write(sweep={"vary": {"master.gain": [1, -1]}}), "--out", "o")
    line = next(n for n, text in enumerate(Path("e.yaml").read_text().splitlines(), 1) if "master.gain" in text)
    assert (done.code, Path("o").exists()) == (2, False)
    assert f"e.yaml:{line}: master.gain must be at least 0" in done.err
    assert (
        cli(
            "sweep", write(sweep={"vary": {"description": ["=1+1", "$x"]}}, duration=0.1), "--out", "o", "--jobs=1"
        ).code
        == 0
    )
    assert rows("o")[0]["description"] == "'=1+1"


def test_no_device_is_opened():
    assert hil.sweep(rig(duration=0.1), "o", figures=False).failed == 0  # there is no emulator to open


def test_workers_and_an_interruption_change_nothing(processes):
    file = users_sweep(duration=0.2)
    hil.sweep(file, "whole", jobs=1, figures=False)
    process = subprocess.Popen(
        [sys.executable, "-m", "hil", "sweep", file, "--out=cut", "--jobs=1", "--set=sweep.repeats=999"]
    )

    def saved():
        try:
            return sqlite3.connect("file:cut/results.sqlite?mode=ro", uri=True).execute("SELECT * FROM runs").fetchone()
        except sqlite3.Error:
            return None

    until(saved)
    process.send_signal(signal.SIGINT)
    assert process.wait() == 130
    assert hil.sweep(file, "cut", jobs=2, figures=False).reused > 0
    assert rows("cut") == rows("whole")


def test_a_hung_run_is_a_failed_row(processes):
    file = write(controller=controller(HANGS), workers={"hang_timeout": 0.3})
    assert hil.sweep(file, "o", jobs=1, figures=False).failed == 1
    assert "hung: no progress for 0.3 s" in rows("o")[0]["reason"]


def test_a_long_run_shows_progress_all_along():
    long, signs = trial(duration=60), []
    assert perform(Run(0, long, 0, {}), lambda: signs.append(1) or "")["status"] == "complete"
    assert len(signs) > 3


def test_a_file_edited_during_a_sweep_stops_it(processes):
    edits = (
        "    def step(self, robot):\n        if robot.time == 0: open(__file__, 'a').write('#')\n        return 0, 0, 0"
    )
    file = write(controller=controller(edits), duration=0.01, sweep={"repeats": 2})
    with pytest.raises(hil.InputError, match=r"mine\.py: changed while the study ran"):
        hil.sweep(file, "o", jobs=1, figures=False)


def test_lines_stand_at_their_true_values_and_words_are_not_joined():
    def lines(values):
        tally = Tally(["a", "b"], {"x": values})
        for error in (3, 3, 1, 1, 2, 2):
            tally.add({"status": "complete", "connected": True, "link_margin": 0, "tracking_rms": error})
        return along(tally, "x").axes[2].lines

    assert [line.get_xydata().tolist() for line in lines([4, 0.5, 1])] == [[[0.5, 1], [1, 2], [4, 3]]] * 2
    for values in (["p", "q", "r"], [1, None, 2], [[1], [2], [3]]):
        assert {line.get_linestyle() for line in lines(values)} == {"None"}


def test_statistics_against_scipy():
    assert wilson(7, 10) == pytest.approx(stats.binomtest(7, 10).proportion_ci(method="wilson"))
    values = np.random.default_rng(0).random((9, 4, 2))  # seeds, points, trials
    tally = Tally(["a", "b"], {"x": range(4)})
    for value in values.ravel():
        tally.add({"status": "complete", "connected": value > 0.3, "link_margin": -value, "tracking_rms": value})
    average, half = (part[0, 2] for part in tally.differences())
    assert (average - half, average + half) == pytest.approx(
        stats.ttest_rel(*values.mean(axis=1).T).confidence_interval()
    )
    np.testing.assert_array_equal(tally.over("x")[0][..., 0], (values > 0.3).sum(axis=0))


def test_the_standard_suite_runs():
    study = hil.sweep(EXPERIMENTS / "benchmark.yaml", "o", overrides={"sweep.repeats": 1}, figures=False)
    assert (study.runs, study.failed) == (96, 0)
    assert [(row["trial"], row["scenario"]) for row in rows("o") if row["connected"] != "true"] == [
        ("virtual_point", "held_robot")
    ]
