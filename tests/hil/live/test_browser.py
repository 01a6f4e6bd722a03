import io
import os
import re
import shutil
import signal
import time
from pathlib import Path

import numpy as np
import pytest
from matplotlib.image import imread
from playwright.sync_api import expect, sync_playwright

import hil
from tests.helpers import EXPERIMENTS, ROOT, children, need, rows_in, run, stroke, until, write

pytestmark = pytest.mark.real_clock

expect.set_options(timeout=90_000)
SIZE = {"width": 1100, "height": 640}
DISTRIBUTED = ["--distributed", "--set=nodes={silence: 5, timeout: 10}", "--set=rate=250"]  # leaves the browser a core


@pytest.fixture(scope="module")
def browser():
    names = ("chromium", "chromium-browser", "google-chrome")
    program = need(next(filter(None, map(shutil.which, names)), None), "Chromium on PATH")
    with sync_playwright() as playwright:
        flags = ["--enable-unsafe-swiftshader", "--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1"]
        yield playwright.chromium.launch(executable_path=program, args=flags)


@pytest.fixture
def page(browser):
    page = browser.new_page(viewport=SIZE, device_scale_factor=0.5)  # WebGL is drawn in software
    page.set_default_timeout(90_000)
    asked = []
    page.on("request", lambda request: asked.append(request.url))
    yield page
    page.close()
    assert all(url.startswith(("http://127.0.0.1", "blob:", "data:")) for url in asked)


def address(process):
    return until(lambda: re.search(r"http://127\.0\.0\.1:\d+", process.said()))[0]


def told(page, pattern):
    return np.array(re.search(pattern, page.inner_text("body")).groups(), float)


def master(page):
    """[mm]"""
    return told(page, r"master at \((\S+), (\S+), (\S+)\)")


def run_for(page, seconds):
    now = told(page, r"t = ([\d.]+)")
    until(lambda: told(page, r"t = ([\d.]+)") > now + seconds)


def drive(spawn, page, *flags):
    """Start drive.yaml. Returns the process, and the middle of the picture, where the ball is."""
    process = spawn(
        "run", EXPERIMENTS / "drive.yaml", "--live", "--out=o", "--no-figures", "--set=duration=900", *flags
    )
    page.goto(address(process))
    expect(page.get_by_text("drag the grey ball")).to_be_visible()
    page.get_by_role("button", name="Start").click()
    expect(page.get_by_text(re.compile(r"t = [1-9]"))).to_be_visible()
    canvas = page.locator("canvas").first.bounding_box()
    middle = np.array([canvas["width"], canvas["height"]]) / 2
    until(lambda: is_at(page, middle))
    return process, middle


def drag(page, start, end, let_go=True):
    page.mouse.move(*start)
    page.mouse.down()
    page.mouse.move(*end, steps=3)
    if let_go:
        page.mouse.up()


def is_at(page, cursor):
    """Whether robot 1 is seen within 6 pixels of there. It is the blue one, and rests in the middle of the master."""
    box = {"x": cursor[0] - 40, "y": cursor[1] - 40, "width": 80, "height": 80}
    red, green, blue = imread(io.BytesIO(page.screenshot(clip=box))).T[:3]
    found = np.argwhere((blue > red + 0.2) & (blue > green + 0.05)) + 0.5
    return len(found) > 20 and np.linalg.norm(found.mean(axis=0) * 80 / len(red) - 40) < 6


@pytest.mark.parametrize("flags", [[], pytest.param(DISTRIBUTED, marks=pytest.mark.slow)])
def test_the_ball_follows_the_cursor_and_stop_keeps_the_log(spawn, page, flags):
    process, middle = drive(spawn, page, *flags)
    cursor = np.add(middle, (160, -80))
    drag(page, middle, cursor)
    until(lambda: is_at(page, cursor))
    page.get_by_role("button", name="Stop").click()
    assert process.wait(60) == 0, process.said()
    assert not re.search("FAILED|deprecated", process.said())
    log = hil.load_log("o/drive.h5")
    assert (log.status, log.reason) == ("interrupted", "Stopped in the live view.")
    np.testing.assert_array_equal(log["time"], np.arange(log.ticks) / log.rate)
    x, y, z = log["master/position"][-1]
    assert x > 0.05
    assert np.hypot(y, z) == pytest.approx(x / 2, rel=0.02)
    assert y > 4 * abs(z)  # the camera looks down a little


@pytest.mark.slow
def test_the_ball_follows_from_another_side_and_shift_moves_it_in_depth(spawn, page):
    _, middle = drive(spawn, page)
    drag(page, (60, 500), (220, 540))  # on the background: a quarter turn
    cursor = np.add(middle, (-120, 90))
    run_for(page, 2)
    drag(page, middle, cursor)
    until(lambda: is_at(page, cursor))
    before = master(page)
    assert abs(before[2]) > abs(before[0])
    page.keyboard.down("Shift")
    drag(page, cursor, cursor - (0, 150))
    until(lambda: np.linalg.norm(master(page) - before) > 55)
    step = master(page) - before
    assert abs(step @ before) < 0.1 * np.linalg.norm(step) * np.linalg.norm(before)  # out of the screen's plane
    assert step[1] < 0  # and away from a camera that looks down


@pytest.mark.slow
def test_a_page_closed_in_mid_drag_leaves_the_master_at_rest(spawn, browser, page):
    process, middle = drive(spawn, page)
    cursor = np.add(middle, (120, 0))
    drag(page, middle, cursor, let_go=False)
    until(lambda: is_at(page, cursor))
    left_at, closed = master(page), rows_in("o/drive.h5")
    page.close()
    until(lambda: rows_in("o/drive.h5") > closed + 4000)
    with browser.new_page(viewport=SIZE, device_scale_factor=0.5) as again:
        again.goto(address(process))
        again.get_by_role("button", name="Stop").click(timeout=90_000)
        assert process.wait(60) == 0
    log = hil.load_log("o/drive.h5")
    assert np.abs(1e3 * log["master/position"][-2000:] - left_at).max() < 2
    assert np.abs(log["robots/applied"][-1]).max() < 0.01


@pytest.mark.slow
def test_a_frozen_page_holds_nothing_up_and_strangers_are_refused(spawn, page):
    from websockets.exceptions import InvalidStatus
    from websockets.sync.client import connect

    process = spawn("run", write(duration=2), "--live", "--out=o", "--no-figures")
    page.goto(url := address(process))
    with pytest.raises(InvalidStatus, match="403"):
        connect(url.replace("http", "ws"), origin="https://elsewhere.invalid", proxy=None)
    expect(page.get_by_text("Ready. Press Start")).to_be_visible()
    assert rows_in("o/t.h5") == 0
    viewer = children(process)["page"]
    page.get_by_role("button", name="Start").click()
    until(lambda: rows_in("o/t.h5"))
    os.kill(viewer, signal.SIGSTOP)
    assert process.wait(60) == 0
    assert rows_in("o/t.h5") == 2000


def test_a_stop_before_the_devices_are_open_holds(spawn, page):
    Path("slow.py").write_text(
        "import time, hil\nclass Slow(hil.Device):\n    def open(self, place): time.sleep(600)\n"
        "    def zero(self): pass\n    def mock(self): return {'kind': 'ideal'}"
    )
    process = spawn("run", write(master={"device": "slow.py:Slow", "gain": 1, "max_force": 1}), "--live")
    page.goto(address(process))
    page.get_by_role("button", name="Stop").click()
    assert process.wait(60) == 130
    assert "Traceback" not in process.said()


def test_playback(spawn, page):
    soft = {"label": "<i>Soft</i> & slow", "controller": {"kind": "p_plus_d", "stiffness": 2}}
    log = run(operator=stroke((0.4, 0.1, 0), 1), duration=3, trials={"t": soft})
    page.goto(address(spawn("plot", log.path, "--live")))
    expect(page.get_by_text(re.compile(r"<i>Soft</i> & slow: complete.*0 lost"))).to_be_visible()
    page.get_by_role("slider").press("End")
    felt = np.linalg.norm(log["master/force"][-1])
    expect(page.get_by_text(re.compile(rf"t = 3.00 s.*Force felt {felt:.2f} N.*2 lost"))).to_be_visible()
    page.get_by_label("Speed").first.click()
    page.get_by_role("option", name="0.05×").click()
    page.get_by_label("Play").click()
    began = time.monotonic()
    until(lambda: 0.1 <= told(page, r"t = ([\d.]+)") < 3)
    assert told(page, r"t = ([\d.]+)") < 0.05 * (time.monotonic() - began) + 0.1


def test_playback_of_links_by_range(spawn, page):
    page.goto(address(spawn("plot", ROOT / "tests/format_2/split.h5", "--live")))
    expect(page.get_by_text(re.compile(r"Link margin .* mm, 3 links"))).to_be_visible()
    page.get_by_role("slider").press("End")
    expect(page.get_by_text("The graph is split, 1 link")).to_be_visible()
