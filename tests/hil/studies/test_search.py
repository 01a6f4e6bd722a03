import json
from pathlib import Path

import numpy as np
import pytest

import hil
from hil.studies import tune as tuning
from tests.helpers import EXPERIMENTS, controller, stroke, swarm, write
from tests.hil.studies.test_sweep import rows

TRIALS = {"pd": {"controller": {"kind": "p_plus_d", "damping": 3.9}}, "paper": {"controller": "dynamic_delayed"}}


def test_tuning_is_equal_within_limits_and_blind_to_what_it_is_scored_on(monkeypatch):
    seen, real = [], tuning.Run
    monkeypatch.setattr(tuning, "Run", lambda *parts: seen.append(real(*parts)) or seen[-1])
    scenarios = {"slow": {"operator": {"speed": 0.5}}, "late": {"network": {"delay": 0.02}}}
    file = write(
        trials=TRIALS, scenarios=scenarios, swarm=swarm(device="mock_touch"), tune={"budget": 25, "repeats": 1}
    )
    study = hil.tune(file, "o", figures=False)
    assert [run.trial.name for run in seen].count("pd") == len(seen) / 2 == 25
    assert all(run.trial.settings.network.delay is None for run in seen)
    assert not {run.seed for run in seen} & {int(row["seed"]) for row in rows("o")}
    assert json.loads(Path("o/tuning.json").read_text())["held_out"] == ["late"]
    before, after = (hil.run(path, scenario="slow", figures=False).logs for path in (file, study.experiment))
    assert all(after[name].metrics["tracking_rms"] < before[name].metrics["tracking_rms"] for name in TRIALS)
    assert after["paper"].experiment["controller"]["D"] + after["paper"]["controller/gain"].max() <= 4.001


def test_tuning_a_user_s_controller_does_not_depend_on_the_workers(cli):
    law = controller("    b: float = 5.0\n    def step(self, robot): return -self.b * robot.velocity")
    file = write(controller=law, duration=0.2, swarm=swarm(()))
    for jobs in (1, 2):
        done = cli("tune", file, "--out", f"in{jobs}/new.yaml", "--budget", 6, "--jobs", jobs, "--no-figures")
        assert done.code == 0
        assert "never saw mirrored_and_faster" in done.err
    assert Path("in1/new.yaml").read_text() == Path("in2/new.yaml").read_text()
    assert hil.run("in1/new.yaml", figures=False).logs["t"].experiment["controller"]["b"] < 5


def test_limits_that_no_candidate_meets_are_in_the_report():
    hil.tune(write(duration=0.1, tune={"budget": 2, "max_stiffness": 1e-6}), "o", jobs=1)
    assert "no candidate stayed within the limits" in Path("o/report.html").read_text("utf-8")


def test_links_kept_outrank_tracking_and_limits_outrank_both():
    scores = [tuning.Score(0, 0, 0.01), tuning.Score(0, 0, 5), tuning.Score(0, 0.001, 0), tuning.Score(1e-6, 0, 0)]
    assert sorted(scores) == scores == sorted(scores, key=lambda score: score.value(0.1))


@pytest.mark.parametrize("device", ["mock_touch", "point_mass"])
def test_stress_breaks_the_soft_baseline_within_its_limits_and_replays(cli, device):
    soft = {"kind": "virtual_point", "coupling": 0.6}
    file = write(
        controller=soft, operator=stroke((0.01, 0, 0), 2), swarm=swarm(device=device), stress={"max_delay": 0.005}
    )
    assert hil.run(file, figures=False).logs["t"].metrics["connected"]
    assert cli("stress", file, "--out", "o", "--no-figures").code == 0
    found = json.loads(Path("o/summary.json").read_text())
    assert found["trials"]["t"]["connected"] is False
    again = hil.run("o/t.yaml", figures=False)
    assert (again.summary, again.exit_code) == (found, 0)
    path = again.logs["t"]["master/position"]
    assert np.linalg.norm(np.diff(path, axis=0), axis=1).max() <= 1.5e-3
    assert (np.abs(path) <= np.add([0.08, 0.06, 0.035] if device == "mock_touch" else 0.2, 1e-12)).all()
    assert again.logs["t"]["links/age"].max() <= 0.005


def test_stress_finds_no_loss_for_certified_gains():
    result = hil.stress(EXPERIMENTS / "certified.yaml", "o", overrides={"stress.max_speed": 20}, figures=False)
    for log in result.logs.values():
        assert (log.certificate["certified"], log.certificate["warnings"]) == (True, [])
        assert log.metrics["connected"]
        assert hil.monitors(log).breach is None
