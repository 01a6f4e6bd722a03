"""What the README says of the bundled experiments."""

from collections import Counter

import numpy as np
import pytest

import hil
from tests.helpers import EXPERIMENTS, rows


def longest(values):
    return np.linalg.norm(values[:, 1:] - values[:, :1], axis=2).max(axis=1)


@pytest.mark.parametrize("seed", [0, 1, 2])
def test_fast_move_shows_what_the_paper_reports(seed):
    result = hil.run(EXPERIMENTS / "fast_move.yaml", overrides={"seed": seed}, figures=False)
    assert result.exit_code == 0
    for name, slow in {"virtual_point": 0.02, "dynamic": 0.01, "dynamic_delayed": 0.02}.items():
        assert longest(result.logs[name]["robots/position"])[:35_000].max() < slow
    baseline = result.logs["virtual_point"]
    lost = baseline.metrics["first_link_loss"]
    assert 35 < lost < 36
    assert not baseline["links/up"][-1].any()
    assert longest(baseline["controller/point"])[round(lost * 1000)] < 0.1
    assert all(result.logs[name].metrics["tracking_final"] < 0.015 for name in ("dynamic", "dynamic_delayed"))


def test_the_baseline_s_loss_is_a_narrow_fit():
    sweep = {"vary": {"controller.barrier": [0.1, 0.15]}, "repeats": 40}
    hil.sweep(EXPERIMENTS / "fast_move.yaml", "o", trials=["virtual_point"], overrides={"sweep": sweep}, figures=False)
    runs = rows("o")
    lost = Counter(row["controller.barrier"] for row in runs if row["first_link_loss"])
    assert len(runs) == 80
    assert lost["0.1"] >= 36  # a near miss may round the other way on another processor
    assert lost["0.15"] == 0


def test_a_stiff_baseline_keeps_its_links_and_tracks_better():
    result = hil.run(EXPERIMENTS / "stiff_baseline.yaml", figures=False)
    assert result.exit_code == 0
    assert result.logs["virtual_point"].metrics["tracking_rms"] < result.logs["dynamic"].metrics["tracking_rms"] / 2


def test_the_baseline_leaves_a_held_robot_behind():
    result = hil.run(EXPERIMENTS / "held_robot.yaml", figures=False)
    assert result.exit_code == 0
    baseline = result.logs["virtual_point"]
    assert longest(baseline["controller/point"])[round(baseline.metrics["first_link_loss"] * 1000)] < 0.01


def test_the_large_tree():
    assert hil.run(EXPERIMENTS / "large_tree.yaml", figures=False).exit_code == 0
