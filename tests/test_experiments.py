"""What docs/paper.md and docs/verdict.md say of the bundled experiments."""

from collections import Counter

import numpy as np
import pytest

import hil
from tests.helpers import EXPERIMENTS, rows, trace


def longest(values):
    return np.linalg.norm(values[:, 1:] - values[:, :1], axis=2).max(axis=1)


@pytest.mark.parametrize("seed", [0, *(pytest.param(seed, marks=pytest.mark.slow) for seed in (1, 2))])
def test_what_fast_move_does_and_does_not_reproduce(seed):
    result = hil.run(EXPERIMENTS / "fast_move.yaml", overrides={"seed": seed}, figures=False)
    assert result.exit_code == 0
    for name, slow in {"virtual_point": 0.02, "dynamic": 0.01, "dynamic_delayed": 0.02}.items():
        assert longest(result.logs[name]["robots/position"])[:35_000].max() < slow
    baseline = result.logs["virtual_point"]
    lost = baseline.metrics["first_link_loss"]
    assert 35 < lost < 36
    assert not baseline["links/up"][-1].any()
    assert longest(baseline["controller/point"])[round(lost * 1000)] < 0.1
    assert result.logs["dynamic_delayed"].metrics["vibration"] > result.logs["dynamic"].metrics["vibration"]

    # What is not reproduced: the paper's links reach 30 mm, and its swarm nears the master and overshoots.
    assert all(0.08 < result.logs[name].metrics["tracking_final"] < 0.1 for name in ("dynamic", "dynamic_delayed"))
    robots = result.logs["dynamic"]["robots/position"][35_000:]
    master = result.logs["dynamic"]["master/position"][35_000:]
    assert longest(robots).max() == pytest.approx(0.0048, abs=0.001)
    heading = (master[-1] - master[0]) / np.linalg.norm(master[-1] - master[0])
    assert ((robots.mean(axis=1) - master[-1]) @ heading).max() < -0.08


def test_without_dry_friction_the_swarm_nears_the_master():
    log = hil.simulate(EXPERIMENTS / "fast_move.yaml", "dynamic", overrides={"swarm.robots.*.device.model": "nominal"})
    assert (log.metrics["tracking_rms"], log.metrics["tracking_final"]) == pytest.approx((0.029, 0.004), abs=0.001)


@pytest.mark.slow
def test_the_baseline_s_loss_is_a_fit():
    sweep = {"vary": {"controller.barrier": [0.02, 0.1]}, "repeats": 40}
    hil.sweep(EXPERIMENTS / "fast_move.yaml", "o", trials=["virtual_point"], overrides={"sweep": sweep}, figures=False)
    runs = rows("o")
    lost = Counter(row["controller.barrier"] for row in runs if row["first_link_loss"])
    assert len(runs) == 80
    assert lost["0.02"] >= 36  # a near miss may round the other way on another processor
    assert lost["0.1"] == 0


def test_a_stiff_baseline_keeps_its_links_and_leads_even_at_equal_drag():
    result = hil.run(EXPERIMENTS / "stiff_baseline.yaml", figures=False)
    assert result.exit_code == 0
    errors = {name: log.metrics["tracking_rms"] for name, log in result.logs.items()}
    assert errors["virtual_point"] < errors["dynamic"] / 2
    assert errors == pytest.approx({"virtual_point": 0.016, "equal_drag": 0.027, "dynamic": 0.067}, abs=0.001)
    law = result.logs["dynamic"]
    drag = law["controller/gain"].mean() + law.experiment["controller"]["D"]
    assert drag * result.logs["equal_drag"].experiment["controller"]["mobility"] == pytest.approx(1, abs=0.02)


def test_the_baseline_leaves_a_held_robot_behind():
    result = hil.run(EXPERIMENTS / "held_robot.yaml", figures=False)
    assert result.exit_code == 0
    baseline = result.logs["virtual_point"]
    assert longest(baseline["controller/point"])[round(baseline.metrics["first_link_loss"] * 1000)] < 0.01


def test_the_large_tree():
    assert hil.run(EXPERIMENTS / "large_tree.yaml", figures=False).exit_code == 0


@pytest.mark.slow
def test_the_thousand():
    result = hil.run(EXPERIMENTS / "thousand.yaml", overrides={"duration": 2}, figures=False)
    assert result.exit_code == 0
    assert all(log["graph/links"][0] == 2700 and log.metrics["vibration"] < 0.01 for log in result.logs.values())


def test_the_fixed_gain_is_the_paper_s_at_the_length_where_it_is_held():
    def first_tick(trial, length):
        starts = {"swarm.robots.2.start": [0, length, 0], "swarm.robots.3.start": [0, -length, 0]}
        steep = {"controller.Q": 0.01, "controller.P": 0.396, "swarm.robots.*.device": "point_mass", "duration": 0.001}
        log = hil.simulate(EXPERIMENTS / "changing_gain.yaml", trial, overrides=steep | starts)
        return log["controller/gain"][0], log["robots/control"][0]

    for trial, length in (("held_at_rest", 1e-7), ("held_at_r", 0.1 - 1e-9)):
        for held, changing in zip(first_tick(trial, length), first_tick("changing", length), strict=True):
            np.testing.assert_allclose(held, changing, rtol=1e-5, atol=1e-12)
        assert (first_tick(trial, 0.05)[0] == first_tick(trial, length)[0]).all()
    assert (first_tick("changing", 0.05)[0] > 1.5 * first_tick("held_at_rest", 0.05)[0]).all()


def test_the_changing_gain_buys_little_but_for_a_gain_held_at_r():
    hil.sweep(EXPERIMENTS / "changing_gain.yaml", "o", figures=False)
    table = {(row["scenario"], row["trial"]): row for row in rows("o")}
    for scenario in ("stroke", "held_robot", "shove", "steep_stroke", "steep_held_robot", "steep_shove"):
        changing, at_rest, at_r = (table[scenario, trial] for trial in ("changing", "held_at_rest", "held_at_r"))
        steep = scenario.startswith("steep")
        assert (float(changing["gain_ratio"]) > 1.02) == steep
        assert abs(float(changing["link_margin"]) - float(at_rest["link_margin"])) < (1e-3 if steep else 1e-5)
        assert (float(at_r["saturation"]) > 0.5) == steep


def test_messages_in_the_suite_s_network_age_as_on_the_recording():
    def ages(**overrides):
        options = {"trials": ["p_plus_d"], "scenario": "recorded_like", "figures": False}
        log = hil.run(EXPERIMENTS / "benchmark.yaml", overrides=overrides, **options).logs["p_plus_d"]
        return np.percentile(log["links/age"], [10, 50, 90, 99, 99.5])

    recording = {"kind": "recording", "file": str(trace("5g_vehicle_rtt.txt")), "round_trip": True}
    np.testing.assert_allclose(ages(duration=200), ages(duration=34, network={"delay": recording}), rtol=0.2)
