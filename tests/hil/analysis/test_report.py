"""The report's verdict, its critical moment, and the data of its panels and animation."""

import base64
import json
import shutil
import tracemalloc

import h5py
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.sparse.csgraph import minimum_spanning_tree
from scipy.spatial.distance import pdist, squareform

import hil
from hil.analysis import explorer as explorer_module
from hil.analysis import timeline as timeline_module
from hil.analysis.animation import animation
from hil.analysis.explorer import explorer
from hil.analysis.timeline import timeline
from hil.analysis.verdict import caveat, scores, verdict
from hil.logs import reader
from hil.support.errors import InputError
from tests.helpers import ROOT, run, stroke, swarm

TEAR = {"operator": stroke((0.4, 0.1, 0), 1), "controller": {"kind": "p_plus_d", "stiffness": 2}, "duration": 3}
SPLIT = ROOT / "tests/format_2/split.h5"


def said(**logs):
    return " ".join(sentence.text for sentence in verdict(logs))


def spring(**given):
    return run(**{"controller": "p_plus_d", "duration": 0.5} | given)


def scored(log, **metrics):
    """The log, as if it had these metrics."""
    copy = hil.load_log(log.path)
    copy.metrics = log.metrics | metrics
    return copy


def edited(log, change):
    """A copy whose metrics are worked out anew from its rows, after `change(file)`."""
    path = shutil.copy(log.path, log.path.with_name("edited.h5"))
    with h5py.File(path, "r+") as file:
        change(file)
        del file.attrs["metrics"], file.attrs["checksums"], file.attrs["losses"]
    return hil.load_log(path)


def cut_short(log, rows, reason):
    def change(file):
        time = file["time"][:rows]
        del file["time"]
        file["time"] = time
        file.attrs.update(status="fault", reason=reason)

    return edited(log, change)


def unpacked(text, kind):
    return np.frombuffer(base64.b64decode(text), kind)


def test_the_verdict_says_who_lost_which_link_and_when():
    torn = run(**TEAR, expect={"connected": True})
    whole = run(**TEAR | {"controller": {"kind": "p_plus_d", "stiffness": 200}})
    second, third = torn["time"][torn["links/up"][:, ::2].argmin(axis=0)]
    text = said(torn=torn, whole=whole)
    assert text.startswith(
        f"whole kept every link. torn lost link 1–3 at {third:.3f} s and link 1–2 at {second:.3f} s."
    )
    assert f"whole was {1e3 * whole.metrics['tracking_rms']:.3g} mm RMS off the master" in text
    assert f"link margin of {1e3 * whole.metrics['link_margin']:.3g} mm" in text
    idle = np.sqrt(np.square(whole["master/position"]).sum(axis=1).mean())  # the centroid starts at the origin
    assert f"never moved would be {1e3 * idle:.3g} mm off" in text
    assert "torn failed an expectation: connected is false; expected true." in text
    assert [row[:2] for row in scores({"torn": torn, "whole": whole})[1:]] == [["torn", "NO"], ["whole", "yes"]]
    assert "seeds 0 and 3 and these gains" in caveat([torn, spring(seed=3)])


def test_a_margin_alone_names_no_winner():
    log = spring()
    slow = scored(log, link_margin=0.09, tracking_rms=0.05)
    quick = scored(log, link_margin=0.02, tracking_rms=0.01)
    twin = scored(log, link_margin=0.02, tracking_rms=0.0102)
    ghost = scored(log, tracking_rms=0.001, least_clearance=-0.01)
    text = said(slow=slow, quick=quick, twin=twin, ghost=ghost)
    assert "ghost went into an obstacle. Of the rest, quick tracked closest: 10 mm RMS" in text
    assert "twin came within 5 % of that error" in text
    assert "slow kept the widest margin, 90 mm, and was 50 mm off. A slow swarm keeps its links easily" in text


def test_among_obstacles_robots_that_meet_do_not_win():
    log = spring(scene={"obstacles": [{"kind": "sphere", "centre": [0, 1, 0], "radius": 0.03}]})
    apart = scored(log, tracking_rms=0.05, least_separation=0.02)
    heaped = scored(log, tracking_rms=0.01, least_separation=1e-9)
    text = said(**{"P+d, stiff": heaped, "apart": apart})
    assert "In “P+d, stiff”, robots came within 1 mm of each other. apart was 50 mm RMS" in text


def test_a_pilot_is_judged_by_the_target():
    log = spring(operator={"kind": "pilot", "target": stroke()})
    logs = {"a": scored(log, tracking_rms=0.01, target_rms=0.04), "b": scored(log, tracking_rms=0.09, target_rms=0.02)}
    assert "b tracked closest: 20 mm RMS off the target" in said(**logs)
    assert [row[-1] for row in scores(logs)] == ["off target, RMS [mm]", "40", "20"]
    assert timeline(log, 20).error.values.max() == pytest.approx(log.metrics["target_max"])


@pytest.mark.parametrize(
    ("other", "why"),
    [
        ({"operator": stroke((0.01, 0, 0))}, "different motions"),
        ({"duration": 0.3}, "different times"),
        ({"operator": {"kind": "pilot", "target": stroke()}}, "steers to a target"),
    ],
)
def test_unlike_trials_are_not_ranked(other, why):
    logs = {"a": spring(), "b": spring(**other)}
    assert f"{why}, so tracking is not compared" in said(**logs)
    assert "RMS" not in said(**logs) + str(scores(logs))


def test_a_fault_has_no_score_and_is_the_critical_moment():
    log = spring()
    broken = cut_short(log, 200, "The arm fell.\nTraceback")
    text = said(good=log, broken=broken)
    assert text.startswith("good kept every link. broken ended in a fault at 0.200 s, and has no score. The arm fell. ")
    assert scores({"broken": broken})[1] == ["broken", "fault"]
    assert explorer({"good": log, "broken": broken})["data"]["closeUp"]["time"] == pytest.approx(0.199)


def test_an_empty_log_is_left_out_and_the_others_keep_their_colours():
    log = spring()
    empty = cut_short(log, 0, "No device.")
    assert said(empty=empty) == "empty ended in a fault before its first tick, and has no score. No device."
    assert explorer({"empty": empty}) is None
    (trial,) = explorer({"empty": empty, "good": log})["data"]["trials"]
    assert trial["colour"] == "#D55E00"


def test_a_lone_robot_is_not_said_to_have_kept_links():
    assert said(one=spring(swarm=swarm(()))).startswith("one had no links to keep.")


def test_a_spike_of_one_tick_keeps_its_value_and_its_time(monkeypatch):
    def spikes(file):
        file["robots/position"][777, 1, 0] += 0.06
        file["master/position"][1234, 2] += 0.5
        file["master/force"][1501, 1] = 7.0
        file["robots/applied"][1999, 2, 0] = -9.0

    log = edited(spring(duration=2.003, network={"delay": 0.01}), spikes)
    monkeypatch.setattr(reader, "BLOCK_BYTES", 30_000)  # so that buckets straddle blocks
    lines = timeline(log, 7)
    metrics = log.metrics
    peaks = [0.1 - metrics["link_margin"], metrics["tracking_max"], metrics["felt_peak"], metrics["peak_force"]]
    assert [line.values.max() for line in lines] == pytest.approx(peaks, rel=1e-12)
    assert [line.ticks[line.peak()] for line in lines] == [777, 1234, 1501, 1999]
    assert all(len(line.ticks) <= 2 * 7 + 2 for line in lines)


@given(st.lists(st.floats(0, 9) | st.just(np.nan), min_size=1, max_size=60), st.integers(1, 9), st.integers(1, 20))
def test_every_bucket_keeps_its_extremes_and_its_gap(values, size, block):
    values = np.array(values)
    blocks = [values[None, start : start + block] for start in range(0, len(values), block)]
    marks = [timeline_module._extremes(cut).ravel() for cut in timeline_module._whole_buckets(blocks, size)]
    kept = np.concatenate(marks)
    for start in range(0, len(values), size):
        bucket = values[start : start + size]
        known = [value for value in bucket if not np.isnan(value)]
        chosen = bucket[kept[start : start + size]]
        assert {min(known), max(known)} <= set(chosen) if known else len(chosen) == 1
        assert np.isnan(chosen).any() == np.isnan(bucket).any()
        assert len(chosen) <= 3


def test_the_critical_link_is_that_of_every_row():
    log = hil.load_log(SPLIT)
    longest = np.array([minimum_spanning_tree(squareform(pdist(row))).max() for row in log["robots/position"]])
    np.testing.assert_allclose(timeline(log, log.ticks).link.values, np.where(longest < 0.1, longest, np.inf))
    np.testing.assert_array_equal(timeline(log, 99, range(40, 90)).link.values, timeline(log, 999).link.values[40:90])
    assert said(it=log).startswith(f"The graph of it split at {log.metrics['first_link_loss']:.3f} s.")


def test_a_thinned_log_by_range_keeps_the_peak_between_its_rows():
    log = spring(swarm=swarm(spacing=0.02) | {"edges": "range"}, log={"every": 100}, operator=stroke((0.3, 0, 0), 0.1))
    link = timeline(log, 100).link
    assert link.values.max() == pytest.approx(0.1 - log.metrics["link_margin"])
    assert {0, 100, 200, 300, 400} <= set(link.ticks)


def test_the_close_up_is_of_the_stroke_and_has_every_tick():
    operator = stroke((0.4, 0.1, 0), 15.3)
    operator["points"].insert(1, {"time": 15, "position": [0, 0, 0]})
    log = run(**TEAR | {"operator": operator, "duration": 20})
    data = explorer({"t": log})["data"]
    close = data["closeUp"]
    assert close["time"] == log.metrics["first_link_loss"]
    assert 13.5 < close["start"] < 15 < 15.3 < close["end"] < 18
    ticks = unpacked(data["trials"][0]["lines"]["link"]["ticks"], "<u4")
    assert set(range(round(1000 * close["start"]), round(1000 * close["end"]))) <= set(ticks.tolist())
    assert len(ticks) < log.ticks / 2
    chosen = explorer({"t": log, "over by then": spring()}, (18, np.inf))["data"]["closeUp"]
    assert chosen == {"start": 18, "end": 20, "time": 18, "title": "From 18 s to 20 s"}


def test_without_a_loss_the_close_up_is_of_a_strained_link_or_else_of_the_greatest_error():
    strained = spring(controller={"kind": "p_plus_d", "stiffness": 10}, duration=2)
    positions = strained["robots/position"]
    longest = np.linalg.norm(positions[:, 1:] - positions[:, :1], axis=2).max(axis=1)
    close = explorer({"t": strained})["data"]["closeUp"]
    assert close["title"] == f"The least link margin, at {longest.argmax() / 1000:.3f} s"
    easy = spring(operator=stroke((0.002, 0, 0)))
    assert "greatest tracking error" in explorer({"t": easy})["data"]["closeUp"]["title"]


def links_in(film, frame, lost):
    return {(i, j) for i, j, first, last, gone in film.spans.tolist() if first <= frame <= last and gone == lost}


def test_the_frames_have_the_logs_positions_and_links():
    log = run(**TEAR)
    rows = np.arange(0, log.ticks, 50)
    film = animation(log, rows, 100)
    np.testing.assert_allclose(film.robots, log["robots/position"][rows], atol=1e-7)
    np.testing.assert_array_equal(film.leaders[:, 0], log["master/position"][rows])
    for frame, up in enumerate(log["links/up"][rows, ::2]):
        assert links_in(film, frame, lost=False) == {(0, 1 + edge) for edge in np.flatnonzero(up)}
        assert links_in(film, frame, lost=True) == {(0, 1 + edge) for edge in np.flatnonzero(~up)}
    assert animation(log, rows, 2).spans[:, 4].all()  # of too many links, the lost ones are kept


def test_a_silent_link_is_drawn_as_lost():
    log = spring(network={"loss": 1.0}, swarm=swarm(max_silence=0.2), operator=stroke((0, 0, 0)))
    assert log["links/up"].all()
    assert animation(log, np.array([100, 300]), 100).counts.tolist() == [[2, 0], [0, 2]]
    assert f"lost link 1–2 at {log.metrics['first_link_loss']:.3f} s by silence" in said(t=log)


def test_by_range_the_links_across_a_split_are_drawn_as_lost():
    log = hil.load_log(SPLIT)
    film = animation(log, np.array([0, log.ticks - 1]), 100)
    assert film.counts.tolist() == [[3, 0], [1, 2]]
    assert links_in(film, 1, lost=True) == {(0, 1), (0, 2)}


def test_neither_the_page_nor_the_memory_grows_with_the_run(monkeypatch):
    monkeypatch.setattr(explorer_module, "SCRIPTS", ())
    monkeypatch.setattr(explorer_module, "_plotly", str)
    monkeypatch.setattr(reader, "BLOCK_BYTES", 500_000)
    found = []
    for duration in (15, 90):
        log = spring(duration=duration)
        tracemalloc.start()
        size = len(json.dumps(explorer({"t": log})["data"]))
        found.append((size, tracemalloc.get_traced_memory()[1]))
        tracemalloc.stop()
    assert (np.array(found[1]) < 1.3 * np.array(found[0])).all()


def test_a_missing_plotly_is_one_clear_message(monkeypatch):
    monkeypatch.setattr(explorer_module.importlib.util, "find_spec", lambda name: None)
    with pytest.raises(InputError, match="pip install plotly"):
        explorer({"t": hil.load_log(SPLIT)})
