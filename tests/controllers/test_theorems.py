"""The numbers of the paper, and of its recomputation."""

import math

import numpy as np
import pytest

import hil
from hil.devices.touch.bounds import bounds, task_space
from tests.helpers import swarm, write

LIGHT = {"kind": "point_mass", "mass": 0.01}


def checked(controller, force=0.5, **sections):
    master = {"device": "ideal", "gain": 10, "max_force": force}
    file = write(**{"controller": controller, "master": master, "swarm": swarm(device=LIGHT)} | sections)
    return hil.check(file)["t"]


def test_theorem_1():
    at_rest = swarm(device=LIGHT, spacing=0)
    values = checked("dynamic", math.sqrt(0.4), swarm=at_rest).certificate.values
    assert values["Delta"] == pytest.approx(0.1)
    assert values["omega_2"] == pytest.approx(0.009296, abs=1e-9)
    assert values["omega_3"] == pytest.approx(0.08496, abs=1e-8)
    assert 0.85 < values["max_force"] < 0.86


def test_theorem_2():
    values = checked("dynamic_delayed").certificate.values
    expected = {"omega_1": 2.944e-5, "omega_2": 0.00282944, "rho_bar": 177.144, "rho": 3.32128, "Omega": 78.6268}
    expected |= {"Lambda_2": 30.8762, "Lambda_1": 0.224188, "K_max": 2.51097, "Upsilon": 3694.79, "D_tilde": 7.4349}
    assert {name: values[name] for name in expected} == pytest.approx(expected, rel=1e-5)
    assert 0.56 < values["max_force"] < 0.57


def test_the_paper_s_sigma_and_its_misprinted_row():
    values = checked("dynamic_delayed").certificate.values
    R, gap, rho_bar = 1.01, 1.01 - 0.06**2, values["rho_bar"]
    assert 0.04**2 * gap / (15 * 0.06**2 * math.exp(rho_bar * 0.01) * 0.02) == pytest.approx(0.25359, abs=1e-5)  # (41)
    printed = 1e-4 * 225 * (R**2 / (0.1 * gap**4) + 0.06**2 * R / (0.2 * gap**4) + 16 * 0.06**2 * R**2 / (0.1 * gap**6))
    gain = (2 * 0.1268 * printed + 0.25 + rho_bar * 0.005 + 1) / (1 - 0.1268)
    upsilon = 2 * values["Lambda_2"] ** 2 * math.exp(rho_bar * 0.01) * (0.1268 * gain + 1) / 4
    assert (printed, gain, upsilon) == pytest.approx((0.236862, 2.51465, 3696.10), rel=1e-5)


@pytest.mark.parametrize("law", ["dynamic", "dynamic_delayed"])
def test_the_largest_force_is_sharp(law):
    largest = checked(law).certificate.values["max_force"]
    assert (checked(law, 0.999 * largest).certified, checked(law, 1.001 * largest).certified) == (True, False)


def test_the_largest_delay_is_sharp():
    largest = checked("dynamic_delayed").certificate.values["max_delay"]
    verdicts = [checked({"kind": "dynamic_delayed", "max_delay": k * largest}).certified for k in (0.999, 1.001)]
    assert verdicts == [True, False]


@pytest.mark.parametrize(
    ("law", "sections", "broken"),
    [
        ({"epsilon": 0.096}, {}, "Assumption 1"),
        ({}, {"events": [{"kind": "hold", "robot": 2, "time": 0.5}]}, "Assumption 2"),
        ({}, {"events": [{"kind": "hold", "robot": 2, "time": 0}]}, "Assumption 4"),
        ({}, {"network": {"delay": 0.0101}}, "Assumption 3"),
        ({}, {"network": {"delay": 0.006, "rate": 200}}, "Assumption 3"),
        ({}, {"network": {"loss": 0.01}}, "Assumption 3"),
        ({"kind": "dynamic"}, {"network": {"delay": 0.001}}, "Assumption 3"),
        ({}, {"swarm": swarm()}, "P.1"),
        ({"inertia_max": 1}, {"swarm": swarm(device="mock_touch")}, "P.3"),
        ({"epsilon": 0.02, "kappa": 0.9}, {}, "ω₁"),
        ({"kind": "dynamic", "epsilon": 0.02}, {}, "ω₂"),
        ({"rho": 1}, {}, "(47)"),
        ({"D": 1}, {}, "(38)"),
        ({"kind": "dynamic", "D": 1.9}, {}, "(22)"),
        ({"kind": "dynamic", "rho": 30}, {}, "(23)"),
    ],
)
def test_each_condition_can_fail(law, sections, broken):
    result = checked({"kind": "dynamic_delayed"} | law, **sections)
    assert result.certified is False
    assert any(broken in c.name and not c.holds and c.mend for c in result.certificate.conditions)


def test_the_touch_s_bounds_hold_between_the_points_of_their_grid():
    lightest, heaviest, c = bounds()
    assert (lightest, heaviest) == pytest.approx((0.076, 0.182), rel=0.02)
    random = np.random.default_rng(0)
    for x, y in zip(random.uniform(-1, 1, (200, 3)) * [0.08, 0.06, 0.035], random.normal(size=(200, 3)), strict=True):
        inertia, tensor = task_space(x)
        coriolis, masses = np.tensordot(y, tensor, 1), np.linalg.eigvalsh(inertia)
        assert lightest <= masses[0] <= masses[-1] <= heaviest
        assert np.linalg.norm(coriolis, 2) <= c * np.linalg.norm(y)
        change = (task_space(x + 1e-6 * y)[0] - task_space(x - 1e-6 * y)[0]) / 2e-6
        np.testing.assert_allclose(change, coriolis + coriolis.T, atol=1e-6)  # P.2
