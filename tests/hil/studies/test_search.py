import json
import re
from pathlib import Path

import numpy as np
import optuna
import pytest

import hil
from hil.studies import candidates, charts, search, stress
from hil.studies import tune as tuning
from hil.studies.work import Run
from tests.helpers import EXPERIMENTS, controller, stroke, swarm, trial, write
from tests.hil.studies.test_sweep import HANGS, rows

TRIALS = {"pd": {"controller": {"kind": "p_plus_d", "damping": 3.9}}, "paper": {"controller": "dynamic_delayed"}}


def test_tuning_is_equal_within_limits_and_blind_to_what_it_is_scored_on(monkeypatch):
    seen, real = [], candidates.Run
    monkeypatch.setattr(candidates, "Run", lambda *parts: seen.append(real(*parts)) or seen[-1])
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


def test_tuning_a_user_s_controller_does_not_depend_on_the_workers(cli, processes):
    law = controller("    b: float = 5.0\n    def step(self, robot): return -self.b * robot.velocity")
    file = write(controller=law, duration=0.2, swarm=swarm(()))
    for jobs in (1, 2):
        done = cli("tune", file, "--out", f"in{jobs}/new.yaml", "--budget", 6, "--jobs", jobs, "--no-figures")
        assert done.code == 0
        assert "never saw mirrored_and_faster" in done.err
    assert Path("in1/new.yaml").read_text() == Path("in2/new.yaml").read_text()
    assert hil.run("in1/new.yaml", figures=False).logs["t"].experiment["controller"]["b"] < 5


def test_limits_that_no_candidate_meets_are_in_the_report(monkeypatch):
    monkeypatch.setattr(charts, "save", lambda *_: "")
    hil.tune(write(duration=0.1, tune={"budget": 2, "max_stiffness": 1e-6}), "o")
    assert "no candidate stayed within the limits" in Path("o/report.html").read_text("utf-8")


def test_the_report_of_a_tuning_has_gains_and_scores_before_and_after(monkeypatch):
    monkeypatch.setattr(charts, "save", lambda *_: "")
    file = write(controller={"kind": "p_plus_d", "damping": 19}, tune={"budget": 6, "repeats": 1}, sweep={"repeats": 2})
    study = hil.tune(file, "o")
    page = re.sub(r"(<[^>]*>\s*)+", "|", Path("o/report.html").read_text("utf-8"))
    assert f"|t|damping|19|{record('o')['trials']['t']['parameters']['damping']:.4g}|0.01|20|" in page
    before, after = (hil.simulate(path).metrics for path in (file, study.experiment))
    assert after["tracking_rms"] < 0.9 * before["tracking_rms"]
    scores = [f"{own[name]:.3g}" for name in ("link_margin", "tracking_rms") for own in (before, after)]
    assert f"|as_written|yes|t|1|1|{'|'.join(scores)}|" in page


def test_links_kept_outrank_tracking_and_limits_outrank_both():
    scores = [(0, 0, 0, 0.01), (0, 0, 0, 5), (0, 0.001, 0.0001, 1), (0, 0.001, 0.001, 0), (1e-6, 0, 0, 0)]
    scores = [search.Score(*score[:3], 0, score[3], 0) for score in scores]
    scores[2:2] = [search.Score(0, 0, 0, 0, 1e300, 0), search.Score(0, 0, 0, 0.5, -1, 0)]
    scores[:0] = [search.Score(0, 0, 0, 0, objective, 9) for objective in (-1e300, -1e-9, 0)]
    assert sorted(scores) == scores == sorted(scores, key=lambda score: score.value())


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


@pytest.mark.slow
def test_stress_finds_no_loss_for_certified_gains():
    result = hil.stress(EXPERIMENTS / "certified.yaml", "o", overrides={"stress.max_speed": 20}, figures=False)
    for log in result.logs.values():
        assert (log.certificate["certified"], log.certificate["warnings"]) == (True, [])
        assert log.metrics["connected"]
        assert hil.monitors(log).breach is None


def record(folder):
    return json.loads(Path(folder, "tuning.json").read_text())


@pytest.fixture
def tried(monkeypatch):
    """The runs of a tuning. Ctrl-C comes at run `cut`, if that is set."""

    def make(*parts):
        if len(make.runs) == make.cut:
            raise KeyboardInterrupt
        make.runs.append(Run(*parts))
        return make.runs[-1]

    make.runs, make.cut = [], None
    monkeypatch.setattr(candidates, "Run", make)
    return make


def test_a_resumed_tuning_equals_an_unbroken_one_and_every_candidate_is_kept(tried):
    file = write(controller="p_plus_d", duration=0.2, tune={"budget": 14, "repeats": 1})
    hil.tune(file, "whole", figures=False)
    tried.runs, tried.cut = [], 12  # past TPE's ten random draws
    with pytest.raises(KeyboardInterrupt):
        hil.tune(file, "cut?50%", figures=False)
    tried.runs, tried.cut = [], None
    hil.tune(file, "cut?50%", figures=False)
    assert len(tried.runs) == 2
    assert record("cut?50%") == record("whole")
    assert record("whole")["optuna"] == optuna.__version__
    own = record("whole")["trials"]["t"]
    stored = optuna.load_study(study_name=own["study"], storage="sqlite:///whole/tuning.sqlite")
    assert [one.user_attrs for one in stored.trials] == own["candidates"]
    assert len({str(candidate["parameters"]) for candidate in own["candidates"]}) == 14
    assert stored.best_params == pytest.approx(own["parameters"], rel=1e-3)


def test_a_tuning_never_resumes_from_other_code_or_settings(tried):
    law = controller("    b: float = 5.0\n    def step(self, robot): return -self.b * robot.velocity")
    file = write(controller=law, duration=0.01, swarm=swarm(()), tune={"budget": 1, "repeats": 1})

    def runs(overrides=None):
        tried.runs = []
        hil.tune(file, "o", overrides=overrides, figures=False, overwrite=True)
        return len(tried.runs)

    assert (runs(), runs()) == (1, 0)
    assert [runs({key: 3}) for key in ("seed", "master.gain", "tune.max_damping")] == [1, 1, 1]
    Path("mine.py").write_text(Path("mine.py").read_text().replace("-self.b", "-2 * self.b"))
    assert runs() == 1


def test_a_hung_candidate_is_unfit_and_says_why(monkeypatch, processes):
    monkeypatch.setattr(tuning, "SCORING_REPEATS", 1)
    file = write(controller=controller(HANGS), workers={"hang_timeout": 0.2}, tune={"budget": 1, "repeats": 1})
    assert hil.tune(file, "o", jobs=1, figures=False).failed == 2
    assert "hung" in record("o")["trials"]["t"]["candidates"][0]["reason"]


def test_a_winner_at_the_edge_of_its_range_is_named():
    ranges = {"low": (0.01, 100), "middle": (0.01, 100), "high": (-1, 1)}
    assert search.at_edge({"low": 0.011, "middle": 0.1, "high": 0.99}, ranges) == ["low", "high"]


def test_every_built_in_gain_can_be_tuned_from_its_default():
    # These act only in a product with a parameter that has a range.
    covered = {"inertia_max", "coriolis_max", "epsilon", "max_delay"}
    off = {"separation", "clearance", "onset", "repulsion", "avoidance"}  # until the file turns them on
    for kind in ("virtual_point", "dynamic", "dynamic_delayed", "p_plus_d", "edge_tension", "barrier"):
        given = trial(controller=kind).settings.controller.parameters
        ranges = search.space_of(trial(controller=kind))
        assert set(given) - covered - off == set(ranges)
        assert all(given[name] is None or low <= given[name] <= high for name, (low, high) in ranges.items())


def test_stress_ranks_a_failed_run_behind_a_loss_and_before_any_margin():
    outcomes = [
        {"status": "complete", "connected": False, "link_margin": 0.09},  # a link that fell silent
        {"status": "fault", "connected": None, "link_margin": None},
        {"status": "error"},
        {"status": "complete", "connected": True, "link_margin": 1e-9},
    ]
    lost, fault, error, kept = (stress.peril(outcome, 0.1) for outcome in outcomes)
    assert lost < fault == error < -0.05 < kept


def test_stress_reports_a_controller_that_fails_in_a_fast_move(cli):
    law = controller(
        "    def step(self, robot):\n        assert abs(robot.command).max() < 0.5\n        return 0, 0, 0"
    )
    file = write(controller=law, operator=stroke((0.001, 0, 0)), swarm=swarm(()), rate=100)
    done = cli("stress", file, "--out=o", "--no-figures")
    assert done.code == 3
    assert "AssertionError" in done.err
    assert "tracking" not in done.out
    assert hil.load_log("o/t.h5").status == "fault"


def test_stress_ends_when_its_worst_case_hangs(cli, monkeypatch, processes):
    monkeypatch.setattr(stress, "worst_case", lambda trial, *_: trial)
    done = cli("stress", write(controller=controller(HANGS), workers={"hang_timeout": 1}), "--out=o", "--no-figures")
    assert done.code == 3
    assert "t.yaml: It hung" in done.err


def test_a_report_does_not_compare_tracking_in_different_motions():
    file = write(trials={"near": {"operator": stroke((0.01, 0, 0))}, "far": {}}, controller="p_plus_d", duration=0.1)
    hil.run(file, "o")
    page = Path("o/report.html").read_text("utf-8")
    assert "link margin" in page
    assert "a motion of its own" in page
    assert "tracking RMS" not in page
