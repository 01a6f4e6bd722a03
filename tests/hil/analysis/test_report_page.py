"""report.html in a browser that has neither a network nor WebGL."""

import collections
import re
import shutil
from pathlib import Path

import numpy as np
import pytest
from playwright.sync_api import expect, sync_playwright

import hil
from hil.analysis.pictures import Pictures
from hil.analysis.report import write_report
from tests.helpers import ROOT, need, run, stroke, swarm
from tests.hil.analysis.test_report import TEAR, cut_short, edited, spring

expect.set_options(timeout=90_000)
ODD = "</script><b>$x$ %{x} &amp; <br>"


@pytest.fixture(scope="module")
def browser():
    names = ("chromium", "chromium-browser", "google-chrome")
    program = need(next(filter(None, map(shutil.which, names)), None), "Chromium on PATH")
    with sync_playwright() as playwright:
        flags = ["--disable-gpu", "--disable-3d-apis", "--host-resolver-rules=MAP * ~NOTFOUND"]
        yield playwright.chromium.launch(executable_path=program, args=flags)


@pytest.fixture
def page(browser):
    page = browser.new_page(viewport={"width": 1100, "height": 1400})
    page.set_default_timeout(90_000)
    asked = []
    errors = []
    page.on("request", lambda request: asked.append(request.url))
    page.on("pageerror", errors.append)
    # A request that the page's policy refuses shows only here.
    page.on("console", lambda message: message.type == "error" and errors.append(message.text))
    yield page
    page.close()
    assert not errors
    assert {url for url in asked if not url.startswith(("data:", "blob:"))} == {address()}


def address():
    return Path("report.html").absolute().as_uri()


def show(page, logs):
    """The report, without the figures, which are slow to draw."""
    blank = collections.defaultdict(lambda: "data:,")
    write_report(logs, Path(), lambda: Pictures("data:,", dict.fromkeys(logs, blank)))
    page.goto(address())
    expect(page.locator("#panels .scatterlayer .trace").first).to_be_attached()


def axis(page, name):
    return page.evaluate(f"document.getElementById('panels').layout.{name}.range")


def curves(page):
    """The colours of the lines that are drawn, in each panel."""
    strokes = "panel => [...panel.querySelectorAll('.js-line')].map(line => line.style.stroke)"
    return page.locator("#panels .scatterlayer").evaluate_all(f"panels => panels.map({strokes})")


def pixels(page, colour):
    """Where the first swarm's canvas has this colour, shape (n, 2)."""
    script = """(canvas, colour) => {
        const {data} = canvas.getContext("2d").getImageData(0, 0, canvas.width, canvas.height);
        const found = [];
        for (let at = 0; at < data.length / 4; at++) {
            const isLike = colour.every((level, band) => Math.abs(data[4 * at + band] - level) < 12);
            if (isLike && data[4 * at + 3] > 150) found.push([at % canvas.width, Math.floor(at / canvas.width)]);
        }
        return found;
    }"""
    return np.reshape(page.locator("#swarms canvas").first.evaluate(script, list(colour)), (-1, 2))


def test_zooming_toggling_and_playing(page):
    torn = run(**TEAR, label=ODD, description=ODD)
    whole = run(**TEAR | {"controller": {"kind": "p_plus_d", "stiffness": 200}})
    show(page, {"torn": torn, "whole": whole})
    loss = torn.metrics["first_link_loss"]
    blue, orange, red = (0, 114, 178), (213, 94, 0), (207, 34, 46)
    assert curves(page) == [[f"rgb{blue}", f"rgb{orange}"]] * 4

    # It opens on the loss.
    start, end = axis(page, "xaxis")
    assert start < loss < end <= start + 1.5
    expect(page.locator("#clock")).to_have_text(f"t = {loss:.3f} s")
    panels = page.locator("#panels").bounding_box()
    cross = page.locator("#panels .point").first.bounding_box()
    assert page.locator("#cursor").bounding_box()["x"] == pytest.approx(cross["x"] + cross["width"] / 2, abs=2)

    # A user's text is text, also in Plotly's own boxes.
    page.mouse.move(panels["x"] + 300, panels["y"] + 80)
    expect(page.locator("#panels .hoverlayer")).to_contain_text(ODD)
    for part in ("#verdict p.bad", "#explorer h2", "#legend", "#swarms"):
        expect(page.locator(part)).to_contain_text(ODD)
    assert page.locator("b").count() == 0

    # A drag in the last panel zooms them all, and the slider too.
    page.get_by_role("button", name="Whole run").click()
    assert axis(page, "xaxis") == [0, 3]
    y = panels["y"] + panels["height"] - 50
    page.mouse.move(panels["x"] + 700, y)
    page.mouse.down()
    page.mouse.move(panels["x"] + 900, y, steps=2)
    page.mouse.up()
    expect(page.locator("#time")).not_to_have_attribute("min", "0")
    start, end = axis(page, "xaxis")
    assert 1.8 < start < end < 2.7
    assert float(page.locator("#time").get_attribute("max")) == end
    top = torn["robots/position"][round(1000 * end)]
    assert axis(page, "yaxis")[1] == pytest.approx(1.08e3 * np.linalg.norm(top - top[0], axis=1).max(), rel=0.02)
    page.mouse.dblclick(panels["x"] + 500, y)
    expect(page.get_by_role("button", name="Whole run")).to_have_attribute("aria-pressed", "true")

    # The slider moves the swarm, which goes to the right and loses its links.
    page.get_by_role("slider").press("Home")
    expect(page.locator("#swarms figcaption span").first).to_have_text("2 links")
    before = pixels(page, blue)[:, 0].max()
    assert not len(pixels(page, red))
    page.get_by_label("speed").select_option("10")
    page.get_by_role("button", name="Play").click()
    expect(page.locator("#clock")).to_have_text("t = 3.000 s")
    expect(page.get_by_role("button", name="Play")).to_be_visible()
    expect(page.locator("#swarms figcaption span").first).to_have_text("0 links, 2 lost")
    assert pixels(page, blue)[:, 0].max() > before + 100
    assert len(pixels(page, red)) > 50

    # A click in a panel sets the time.
    page.mouse.move(panels["x"] + 55 + (panels["width"] - 68) / 3, y)
    expect(page.locator("#panels .hoverlayer")).to_contain_text("whole")
    page.mouse.click(panels["x"] + 56 + (panels["width"] - 68) / 3, y)
    expect(page.locator("#clock")).to_have_text(re.compile(r"t = (0\.99|1\.00)\d s"))

    # Without the torn trial the other's small curve fills the panel.
    page.locator("#legend input").first.uncheck()
    assert curves(page) == [[f"rgb{orange}"]] * 4
    expect(page.locator("#swarms figure").first).to_be_hidden()
    assert axis(page, "yaxis")[1] == pytest.approx(1.08e3 * whole.metrics["max_distance"], rel=1e-4)
    expect(page.locator("#panels")).to_contain_text("r = 100 mm, above the panel")


@pytest.mark.slow
def test_old_thinned_faulted_and_empty_logs_side_by_side(page):
    def lose_a_robot(file):
        file["robots/position"][100:200, 1] = np.nan

    logs = {path.stem: hil.load_log(path) for path in sorted(ROOT.glob("tests/format_*/*.h5"))}
    scene = {"obstacles": [{"kind": "sphere", "centre": [0, 0.1, 0], "radius": 0.03}]}
    logs["thinned"] = spring(log={"every": 50}, scene=scene)
    logs["alone"] = spring(swarm=swarm(()), operator=stroke((0, 0, 0)))
    logs["gap"] = edited(spring(), lose_a_robot)
    logs["one_row"] = cut_short(spring(), 1, ODD)
    logs["empty"] = cut_short(spring(), 0, ODD)
    show(page, logs)
    assert page.locator("#swarms figure").count() == len(logs) - 1
    expect(page.locator("#verdict")).to_contain_text(f"before its first tick, and has no score. {ODD}")
    page.get_by_role("button", name="Whole run").click()
    page.get_by_label("log scale").check()
    page.get_by_role("slider").fill("0.15")
    for fit in ("informed", "swarm", "all"):
        page.get_by_label("fit").select_option(fit)
    expect(page.locator("#swarms figure").last).to_contain_text("ended at 0.001 s")
    assert all(np.isfinite(axis(page, name)).all() for name in ("yaxis", "yaxis2", "yaxis3", "yaxis4"))
    page.locator("#legend").get_by_text("thinned").dblclick()
    expect(page.locator("#swarms figure:visible strong")).to_have_text(["thinned"])
    page.set_viewport_size({"width": 380, "height": 700})
    expect(page.locator("#panels .main-svg").first).to_have_attribute("width", "348")
    assert page.evaluate("document.documentElement.scrollWidth") == 380


def test_without_javascript_it_has_the_verdict_the_table_and_the_pictures(browser):
    hil.plot(ROOT / "tests/format_1/kept.h5", out="o")
    with browser.new_context(java_script_enabled=False) as context:
        page = context.new_page()
        page.goto(Path("o/report.html").absolute().as_uri())
        expect(page.get_by_text("kept every link")).to_be_visible()
        expect(page.get_by_role("cell", name="link margin [m]")).to_be_visible()
        assert page.locator("img").first.bounding_box()["height"] > 100
        expect(page.locator("#explorer")).to_be_hidden()
