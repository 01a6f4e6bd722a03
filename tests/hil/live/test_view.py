"""The live view without a browser."""

import asyncio
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest

import hil
from hil.analysis.result import STOP_PRESSED, Result
from hil.live.frames import Camera, history, joined
from hil.live.hand import Hand
from hil.live.panel import PLAYING, Panel
from hil.live.playback import Playhead
from hil.live.scene import Scene, link_colours
from hil.live.server import open_server
from hil.loop.simulate import simulate_to_log
from tests.helpers import EXPERIMENTS, ROOT, stroke, trial


@pytest.fixture
def server():
    server = open_server(0)
    yield server
    server.stop()


def settings(**sections):
    return trial(**sections).settings.model_dump(include={"swarm", "scene", "master", "rate"})


def test_links_are_coloured_by_their_margin():
    green, yellow, red, grey = link_colours(np.array([0, 0.05, 0.1, 0]), np.array([1, 1, 1, 0], bool), 0.1).tolist()
    assert (green, yellow, red, grey) == ([0, 158, 115], [240, 200, 0], [213, 30, 0], [190] * 3)


def test_the_mouse_needs_the_page_or_a_stand_in(cli):
    assert "Pass --live" in cli("run", EXPERIMENTS / "drive.yaml").err
    assert cli("run", EXPERIMENTS / "drive.yaml", "--mock", "--no-figures", "--out=o").code == 0
    assert Path("o/drive.h5").exists()


@pytest.mark.parametrize(
    ("reason", "expect", "code"),
    [(STOP_PRESSED, {}, 0), (STOP_PRESSED, {"connected": True}, 130), ("Stopped by Ctrl-C.", {}, 130)],
)
def test_stop_is_no_failure_unless_it_leaves_an_expectation_unjudged(reason, expect, code):
    simulate_to_log(trial(duration=100, expect=expect), Path("t.h5"), lambda: reason)
    result = Result(Path(), {"t": hil.load_log("t.h5")})
    assert result.logs["t"].status == "interrupted"
    assert result.exit_code == code
    assert len(result.failures) == bool(code)


def test_the_page_uses_nothing_that_viser_has_deprecated(server, recwarn, capsys):
    Playhead(server.gui, 1)
    scene = Scene(server, settings())
    for part in (Hand(scene, print), scene, Panel(server, "t", settings(), PLAYING)):
        part.remove()
    assert [str(warning.message) for warning in recwarn if Path(warning.filename).parent.name == "live"] == []
    assert "deprecated" not in capsys.readouterr().out


def test_robots_5_mm_apart_do_not_touch_and_show_through_the_master(server):
    scene = Scene(server, settings())
    assert all(0.0019 < scene.unit * size < 0.0025 for size in scene.balls.batched_scales)
    assert scene.master.opacity < 0.3


def test_the_arrow_pushes_on_the_ball_along_the_force_and_grows_with_it(server):
    scene, start = Scene(server, settings()), Camera(settings()).start
    assert not scene.arrow.visible
    lengths = []
    for newtons in (0.1, 0.5, 1, 50):
        scene.show(start._replace(force=newtons * np.array([[0.6, 0, -0.8]])))
        tail, tip = scene.arrow.points[0]
        lengths.append(np.linalg.norm(tip - tail))
        np.testing.assert_allclose((tip - tail) / lengths[-1], [0.6, 0, -0.8], atol=1e-6)
        assert np.linalg.norm(tip - scene.master.batched_positions[0]) == pytest.approx(scene.master.batched_scales[0])
        assert (scene.arrow.visible, scene.newtons.text) == (True, f"{newtons:.2f} N")
    assert lengths[0] < lengths[1] < lengths[2] == pytest.approx(lengths[3])


def test_the_first_view_holds_the_whole_path_but_not_what_diverged(server):
    scene = Scene(server, settings(), np.array([[1, 0, 0], [1e9, 0, 0], [np.nan] * 3]))
    assert (*scene.middle, scene.unit) == pytest.approx((0.5, 0, 0, 0.5))
    start = Camera(settings()).start
    scene.show(start, follow=True)
    np.testing.assert_allclose([scene.balls.batched_positions[0], scene.ground.position], [[0, 0, 0], [1, 0, 0]])
    scene.show(start._replace(positions=start.positions * np.nan, force=start.force * np.nan), follow=True)
    assert not scene.arrow.visible
    assert np.isfinite(scene.ground.position).all()


def test_playback_cuts_a_wall_off_beyond_the_motion_and_moves_no_obstacle(server):
    wall = {"kind": "box", "lower": [0.1, 0.03, -50], "upper": [0.2, 50, 50]}
    far = {"kind": "box", "lower": [5, 5, 5], "upper": [6, 7, 8]}
    scene = Scene(server, settings(scene={"obstacles": [wall, far]}), np.array([[0, 0, 0], [1, 0.1, 0], [np.nan] * 3]))
    for number, corners in enumerate([[[0.1, 0.03, -0.2], [0.2, 0.3, 0.2]], [far["lower"], far["upper"]]], 1):
        box = server.scene.get_handle_by_name(f"/swarm/ground/{number}")
        drawn = scene.middle + scene.unit * (box.position + np.outer([-0.5, 0.5], box.dimensions))
        np.testing.assert_allclose(drawn, corners, atol=1e-5)


def test_only_the_steps_of_a_cursor_that_holds_the_ball_move_the_hand(server):
    hand = Hand(Scene(server, settings()), (moves := []).append)
    along_x = SimpleNamespace(camera=SimpleNamespace(wxyz=np.array([0, 1, 0, 1]) / 2**0.5))  # its right is z

    def after(phase, cursor, modifier=None, page=0):
        event = SimpleNamespace(phase=phase, end_position=cursor, modifier=modifier, client_id=page, client=along_x)
        asyncio.run(hand.follow(event))
        return pytest.approx(moves[-1].tolist(), abs=1e-9)

    assert after("start", (0, 0.1, 0.1)) == [0, 0, 0]  # taken off its centre
    assert after("end", (0, 0.3, 0.6)) == [0, 0.02, 0.05]
    assert after("start", (0, 0.3, 0.6), "shift") == [0, 0.02, 0.05]
    assert after("update", (0, 0.7, 0.7), "shift") == [0.04, 0.02, 0.06]
    assert after("end", (0, 0.7, 0.7), "shift") == [0.04, 0.02, 0.06]  # as viser makes up for a lost page
    assert after("update", (5, 5, 5), page=1) == [0.04, 0.02, 0.06]  # which comes back with the button still down


def test_slow_motion_advances_by_less_than_the_sliders_step(server):
    playhead = Playhead(server.gui, 0.03)
    playhead.end_at(2.994)
    assert playhead.advance(1) == 0
    playhead.playing.value = True
    assert [playhead.advance(0.04) for _ in range(100)][-1] == pytest.approx(0.12)
    playhead.slider.value, playhead.speed.value = 2.0, "10×"
    assert [playhead.advance(0.06) for _ in range(3)] == pytest.approx([2.6, 3, 0])


@pytest.mark.parametrize("speed", [0, -1, np.nan, np.inf, "fast", None])
def test_a_bad_speed_is_refused(speed):
    with pytest.raises(hil.InputError, match="speed must be a number above 0"):
        hil.play(ROOT / "tests/format_2/split.h5", speed=speed)


def test_the_history_is_ten_seconds_however_close_the_frames():
    start = Camera(settings()).start
    frames = joined([start._replace(time=np.array([time])) for time in (0, 1, 2.5, 2.6, 12, 13)])
    assert history(frames, 4).time.tolist() == [2.5, 2.6, 12]


def test_a_quick_stroke_tears_the_swarm_of_drive_yaml_and_a_slow_one_does_not():
    def holds(seconds):
        changes = {"operator": stroke((0.2, 0, 0), seconds), "duration": 3}
        result = hil.run(EXPERIMENTS / "drive.yaml", f"o{seconds}", overrides=changes, mock=True, figures=False)
        return result.logs["drive"].metrics["connected"]

    assert (holds(0.2), holds(2)) == (False, True)


def test_frames_have_the_links_of_their_ticks_with_events_or_without():
    log = hil.load_log(ROOT / "tests/format_2/split.h5")
    block = next(log.blocks())
    for given in (block | {"links/events": log["links/events"]}, block):
        frames = Camera(log.experiment).take(given, 1)
        assert [len(links.edges) for links, _ in frames.links] == log["graph/links"].tolist()
        assert frames.time[np.isinf(frames.lines[:, 0])][0] == 0.16


def test_a_thousand_robots_are_one_cloud_among_obstacles(server):
    robots = {"count": 1000, "device": "point_mass", "spacing": 0.08, "formation": True}
    ball = {"kind": "sphere", "centre": [-0.2, 0, 0], "radius": 0.05}
    wall = {"kind": "box", "lower": [0, -0.3, 0], "upper": [0.1, -0.1, 0.4]}
    swarm = {"radius": 0.1, "edges": "range", "robots": robots}
    large = settings(swarm=swarm, scene={"obstacles": [ball, wall]}, controller="p_plus_d")
    scene = Scene(server, large)
    assert (len(scene.balls.batched_positions), len(scene.cloud.points), len(scene.links.points)) == (1, 1000, 2700)
    np.testing.assert_allclose(scene.places.points.reshape(1000, 6, 3).mean(axis=1), scene.cloud.points, atol=1e-6)
    assert "Link margin 20.0 mm, 2700 links" in Panel(server, "t", large, PLAYING).text.content
    sphere, box = (server.scene.get_handle_by_name(f"/swarm/ground/{number}") for number in (1, 2))
    np.testing.assert_allclose(scene.middle + scene.unit * sphere.position, [-0.2, 0, 0], atol=1e-6)
    np.testing.assert_allclose(scene.unit * np.array([sphere.radius, *box.dimensions]), [0.05, 0.1, 0.2, 0.4], 1e-6)
