import numpy as np
import pytest
from scipy import signal

from tests.helpers import controller, run, stroke, swarm

LOOSE = {"device": "ideal", "gain": 0, "max_force": 0}


def coasting(force=(0, 0, 0), device="point_mass", **more):
    law = controller(f"    def step(self, robot): return {force}")
    return run(swarm=swarm((), device), controller=law, master=LOOSE, **more)


@pytest.mark.parametrize("friction", [0, 0.05, 3])
def test_point_mass_is_exact(friction):
    log = coasting((1, 0, 0), {"kind": "point_mass", "mass": 0.2, "friction": friction})
    exact = signal.step(([1], [0.2, friction, 0]), T=log["time"])[1]
    np.testing.assert_allclose(log["robots/position"][:, 0, 0], exact, atol=1e-10)


@pytest.mark.parametrize("kind", ["point_mass", "mock_touch"])
def test_latency(kind):
    exact = {"encoder_step": 0, "gravity_error": 0} if kind == "mock_touch" else {}
    moved = np.abs(coasting((1, 0, 0), {"kind": kind, "latency": 0.007} | exact)["robots/position"][:, 0, 0]) > 1e-12
    assert moved.argmax() == 8


def test_noise_has_its_deviation():
    position = coasting(device={"kind": "point_mass", "noise": 1e-3}, duration=5)["robots/position"]
    assert position.std() == pytest.approx(1e-3, rel=0.03)
    assert abs(np.corrcoef(position[:, 0, 0], position[:, 0, 1])[0, 1]) < 0.05


def test_push_and_hold():
    push = {"kind": "push", "robot": 1, "time": 0.1, "duration": 0.2, "force": [0, 0.5, 0]}
    log = coasting(events=[push, {"kind": "hold", "robot": 1, "time": 0.5, "duration": 0.1}])
    velocity = log["robots/velocity"][:, 0, 1]
    assert velocity[[100, 101, 300, 500, 501, 999]] == pytest.approx([0, 0.005, 1, 1, 0, 0])
    assert np.ptp(log["robots/position"][500:], axis=0).max() == 0


def test_ideal_master_is_on_the_minimum_jerk_path():
    log = run(operator=stroke((0.1, 0, 0), 0.5), master=LOOSE | {"scale": 3})
    s = np.minimum(log["time"] / 0.5, 1)
    np.testing.assert_allclose(log["master/position"][:, 0], 0.1 * (10 * s**3 - 15 * s**4 + 6 * s**5), atol=1e-15)


@pytest.mark.parametrize("device", ["mock_falcon", "mock_touch"])
def test_the_hand_feels_the_coupling_force(device):
    master = {"device": device, "scale": 2, "gain": 100, "max_force": 1}
    log = run(master=master, operator=stroke((0.06, 0, 0)), events=[{"kind": "hold", "robot": 1, "time": 0}])
    assert log["master/position"][-1, 0] == pytest.approx(0.06 - 2 * 1 / 400, abs=2e-4)


def test_falcon_against_scipy_and_its_walls():
    master = LOOSE | {"device": "mock_falcon"}
    log = run(master=master, operator=stroke((0.04, 0, 0), 0.1))
    aim = run(master=LOOSE, operator=stroke((0.04, 0, 0), 0.1))["master/position"][:, 0]
    exact = signal.lsim(([15, 400], [0.25, 15, 400]), aim, log["time"])[1]
    np.testing.assert_allclose(log["master/position"][:, 0], exact, atol=3e-4)  # the aim is sampled: half a tick
    strong = master | {"gain": 1e4, "max_force": 20}
    log = run(master=strong, operator=stroke((0.3, 0, 0)), events=[{"kind": "hold", "robot": 1, "time": 0}])
    assert log["master/position"].max() == 0.05
    assert np.linalg.norm(log["master/force"], axis=1).max() == pytest.approx(8)
