from pathlib import Path

import numpy as np
import pytest
from scipy import signal

import hil
from hil.conformance import check_operator
from tests.helpers import EXPERIMENTS, sections, stroke

REST = {"kind": "waypoints", "points": [{"time": 0, "position": [0, 0, 0]}]}
MASTER = {"device": "mock_falcon", "scale": 2.5, "gain": 10, "max_force": 1}


def miss(log):
    return log["operator/target"] - log["robots/position"].mean(axis=1)


def test_conformance():
    check_operator("pilot")


@pytest.mark.parametrize("hand", ["soft", "firm"])
def test_it_removes_a_drift_that_a_blind_path_leaves(hand):
    wind = [{"kind": "push", "robot": 1, "time": 0, "force": [0.2, 0, 0]}]
    given = {"master": MASTER | {"hand": hand}, "events": wind, "controller": "p_plus_d", "duration": 15}
    blind = hil.simulate(sections(operator=REST, **given))["robots/position"][-1].mean(axis=0)
    stiffness = {"soft": 40, "firm": 135}[hand]
    assert blind[0] == pytest.approx(0.2 / 10 + 2.5 * 0.2 / stiffness, rel=0.01)
    assert np.abs(miss(hil.simulate(sections(operator="pilot", **given)))[-1000:]).max() < 3e-4


@pytest.mark.parametrize(
    ("crossover", "delay", "controller", "coupling"),
    [
        (2.9, 0.25, "dynamic", "spring"),
        (2.0, 0.35, "virtual_point", "spring"),
        (4.0, 0.15, "dynamic_delayed", "wave"),
        (2.0, 0.25, "p_plus_d", "velocity"),
    ],
)
def test_its_loop_is_the_crossover_model(tmp_path, crossover, delay, controller, coupling):
    """Measured as people are: track a sum of sines, and divide the response by the error at each."""
    period, harmonics = 40.0, np.round(crossover * 40 / 2 / np.pi * np.array([0.5, 0.7, 1, 1.4, 1.9]))
    omega = 2 * np.pi * harmonics / period
    time = np.arange(0, 1.5 * period, 0.01)
    x = 5e-4 * np.sin(np.outer(time, omega)).sum(axis=1)
    np.savetxt(file := tmp_path / "sines.csv", np.c_[time, 0 * x, x, 0 * x], "%.9f", ",", header="t,x,y,z")
    target = {"kind": "recording", "file": str(file), "unit": "m"}
    pilot = {"kind": "pilot", "crossover": crossover, "delay": delay, "tremor": 0, "target": target}
    log = hil.simulate(
        sections(operator=pilot, master=MASTER | {"coupling": coupling}, controller=controller, duration=60)
    )
    turns = np.exp(-1j * np.outer(omega, log["time"][20_000:]))
    loop = (turns @ log["robots/position"][20_000:, :, 1].mean(axis=1)) / (turns @ miss(log)[20_000:, 1])
    slope, offset = np.polyfit(np.log(omega), np.log(np.abs(loop)), 1)
    assert slope == pytest.approx(-1, abs=0.2)
    assert np.exp(-offset / slope) == pytest.approx(crossover, rel=0.05)
    assert -np.angle(1j * loop[2]) / omega[2] == pytest.approx(delay, abs=0.03)


def test_it_lowers_its_crossover_on_a_link_too_late_for_it():
    master = MASTER | {"network": {"delay": 0.6}}
    log = hil.simulate(sections(operator={"kind": "pilot", "target": stroke((0.03, 0, 0))}, master=master, duration=25))
    assert log["operator/reached"][0] < np.pi / 2 / 0.85
    assert np.abs(miss(log)[-3000:]).max() < 5e-4


def test_its_tremor_is_seeded_and_of_the_size_and_band_asked_for():
    def hand(seed):
        pilot = {"kind": "pilot", "tremor": 2e-4}
        master = {"device": "ideal", "scale": 2, "gain": 10, "max_force": 1}
        return hil.simulate(sections(operator=pilot, master=master, duration=60, seed=seed))["master/position"] / 2

    first = hand(1)
    assert first.std() == pytest.approx(2e-4, rel=0.1)
    frequency, power = signal.welch(first[:, 0], 1000, nperseg=2000)
    assert 6 < frequency[power.argmax()] < 12
    assert power[(frequency >= 6) & (frequency <= 12)].sum() > 0.6 * power.sum()
    assert np.array_equal(first, hand(1))
    assert not np.allclose(first, hand(2))


@pytest.mark.parametrize(
    "scenario",
    [
        "fast_stroke",
        pytest.param("delay", marks=pytest.mark.slow),
        pytest.param("unlike_robots", marks=pytest.mark.slow),
        pytest.param("tree_of_30", marks=pytest.mark.slow),
    ],
)
def test_it_is_stable_on_the_suite_s_swarms(scenario):
    pilot = {"operator": {"kind": "pilot", "target": stroke((0.03, -0.02, 0.01), 2)}, "duration": 60, "log.every": 20}
    suite = (EXPERIMENTS / "benchmark.yaml").read_text("utf-8")
    Path("suite.yaml").write_text(suite.replace("model: fitted", "model: nominal"), "utf-8")
    laws = ["virtual_point", "dynamic", "dynamic_delayed", "p_plus_d", "edge_tension", "barrier"]
    for name, log in hil.run("suite.yaml", trials=laws, scenario=scenario, overrides=pilot, figures=False).logs.items():
        assert log.metrics["connected"], name
        assert np.abs(miss(log)[-500:]).max() < 0.002, name


@pytest.mark.parametrize("coupling", ["spring", "wave"])
def test_it_steers_arms_that_stick(coupling):
    strong = {"swarm.robots.*.device.model": "fitted", "master.gain": 30, "master.max_force": 3, "duration": 30}
    log = hil.simulate(EXPERIMENTS / "late_master.yaml", coupling, overrides=strong)
    assert np.abs(miss(log)[-3000:]).max() < 0.002


def test_a_swarm_that_cannot_be_steered_is_refused():
    with pytest.raises(hil.InputError, match="operator cannot start: in practice it found no way to steer"):
        hil.simulate(sections(operator="pilot", master=MASTER | {"network": {"loss": 1.0}}))
