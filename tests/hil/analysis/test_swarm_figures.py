"""What the figures show of links by range, formations, obstacles and large swarms."""

from pathlib import Path

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from matplotlib.figure import Figure
from scipy.sparse.csgraph import minimum_spanning_tree
from scipy.spatial.distance import pdist, squareform

import hil
from hil.analysis import table
from hil.analysis.curves import curves
from hil.analysis.distances import comparison
from hil.analysis.passage import room, snapshots_figure
from hil.logs.links import Replay
from hil.logs.rows import BROKE, FELL_SILENT, FORMED, HEARD_AGAIN
from tests.helpers import ROOT, run, sections, stroke
from tests.hil.loop.test_ranged import cloud, ranged

BALL = {"kind": "sphere", "centre": [-0.1, 0.1, 0], "radius": 0.03}


@given(st.lists(st.tuples(st.integers(0, 5), st.permutations([1, 2, 3]), st.integers(0, 3)), max_size=40))
def test_replayed_links_are_those_of_taking_each_event_in_turn(drawn):
    events = sorted(((tick, i, j, kind) for tick, (i, j, _), kind in drawn), key=lambda event: event[0])
    replay = Replay(np.array(events, np.int32).reshape(-1, 4))
    for now in (0, 3, 5):
        deaf = {}
        for _, i, j, kind in (event for event in events if event[0] <= now):
            pair = min(i, j), max(i, j)
            if kind == FORMED:
                deaf[pair] = set()
            elif kind == BROKE:
                deaf.pop(pair, None)
            elif kind == FELL_SILENT:
                deaf.get(pair, set()).add(i)
            elif kind == HEARD_AGAIN:
                deaf.get(pair, set()).discard(i)
        edges, up = replay.at(now)
        assert dict(zip(map(tuple, edges.tolist()), up, strict=True)) == {pair: not deaf[pair] for pair in deaf}


def test_the_critical_link_is_the_longest_of_the_shortest_tree_and_thinning_keeps_its_peak():
    experiment = ranged(cloud(3, 8, 0.03), duration=0.3)
    whole = hil.simulate(experiment)
    longest = np.array([minimum_spanning_tree(squareform(pdist(row))).max() for row in whole["robots/position"]])
    longest[longest >= 0.1] = np.inf
    graph = curves(whole).graph
    np.testing.assert_allclose(graph.critical, longest[np.round(1000 * graph.time).astype(int)])
    peak = longest[np.isfinite(longest)].max()
    assert peak not in longest[::70]
    line = hil.simulate(experiment | {"log": {"every": 70}}).plot_distances(Figure().add_subplot()).lines[0]
    assert np.nanmax(line.get_ydata()) == pytest.approx(peak)


def test_the_curves_of_a_formation_agree_with_its_metrics():
    swarm = {"radius": 0.1, "edges": "range", "informed": 3}
    swarm["robots"] = {"count": 8, "device": "point_mass", "spacing": 0.06, "formation": True}
    hand = stroke((-0.1, 0.06, 0), start=(0, 0.06, 0))
    log = hil.simulate(
        sections(swarm=swarm, controller="p_plus_d", operator=hand, scene={"obstacles": [BALL]}, duration=0.5)
    )
    drawn = curves(log)
    assert drawn.error[0] == pytest.approx(0, abs=1e-12)
    assert drawn.error.max() == pytest.approx(log.metrics["tracking_max"])
    _, separation, clearance, error = room(log).T
    positions = log["robots/position"]
    np.testing.assert_allclose(separation, [pdist(row).min() for row in positions], atol=1e-12)
    np.testing.assert_allclose(clearance, np.linalg.norm(positions - BALL["centre"], axis=2).min(axis=1) - 0.03)
    assert np.sqrt(np.mean(error**2)) == pytest.approx(log.metrics["formation_rms"])


@pytest.mark.parametrize("across", [1, 2])
def test_the_flat_view_looks_through_the_gap(across):
    lower, upper = [-0.06, -1, -1], [-0.04, 1, 1]
    lower[across] = 0.03
    wall = {"kind": "box", "lower": lower, "upper": upper}
    log = hil.simulate(sections(operator=stroke((-0.1, 0, 0)), scene={"obstacles": [wall]}))
    figure = snapshots_figure(log, curves(log))
    assert figure.axes[0].get_ylabel() == f"{'xyz'[across]} [m]"
    assert [axes.get_title() for axes in figure.axes[::5]] == ["0 s, 2 links", "0.999 s, 2 links"]


def test_a_split_is_marked_beside_a_trial_with_listed_edges():
    logs = {"split": hil.load_log(ROOT / "tests/format_2/split.h5"), "listed": run(duration=0.1)}
    figure = comparison(logs, {name: curves(log) for name, log in logs.items()}, {"split": "A", "listed": "B"})
    assert [text.get_text() for text in figure.legends[0].texts][:2] == ["A (split at 0.16 s)", "B"]
    names = {axes.get_ylabel().replace("\n", " ") for axes in figure.axes}
    assert {"critical or longest link [m]", "links"} < names


@pytest.mark.parametrize("by_range", [False, True])
def test_twice_the_robots_need_no_more_artists(by_range):
    def artists(count):
        robots = [{"device": "point_mass", "start": [0.06 * n, 0, 0]} for n in range(count)]
        edges = "range" if by_range else [[n, n + 1] for n in range(1, count)]
        swarm = {"radius": 0.1, "edges": edges, "robots": robots}
        log = hil.simulate(sections(swarm=swarm, controller="p_plus_d", duration=0.01))
        _, alike = table.devices(log.devices)
        assert alike.startswith(f"{count} of the robots: kind point_mass")
        drawn = log.plot_paths(Figure().add_subplot(projection="3d")), log.plot_distances(Figure().add_subplot())
        if not by_range:
            assert drawn[1].lines[-2].get_ydata().max() == pytest.approx(log.metrics["max_distance"])
        return [len(axes.get_children()) for axes in drawn]

    assert artists(210) == artists(420)


def test_a_lone_robot_among_obstacles_gets_a_report():
    swarm = {"radius": 0.1, "edges": "range", "robots": {"count": 1, "device": "point_mass", "spacing": 0.05}}
    log = run(swarm=swarm, controller="p_plus_d", scene={"obstacles": [BALL]}, duration=0.001)
    hil.plot(log.path, out="o")
    assert Path("o/figures/t_snapshots.png").exists()
