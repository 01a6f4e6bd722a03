import re
from pathlib import Path

import numpy as np
import pytest

from hil.experiment.load import Experiment

GOOD = """\
duration: 1e-1
master: {device: ideal, gain: 10, max_force: 1}
operator:
  kind: waypoints
  points:
    - {name: Ä, time: 0, position: [0, 0, 0]}
    - {name: no, time: 1, position: [5e-2, 0, 0]}
swarm:
  radius: 0.1
  edges: [[1, 2], [1, 3]]
  robots:
    - {device: mock_touch, start: [0, 0, 0]}
    - {device: point_mass, start: [0, 0.005, 0]}
    - {device: point_mass, start: [0, -0.005, 0]}
trials:
  first:
    controller: {kind: dynamic, P: 20}
"""
BOMB = "a: &a [1, 1, 1, 1, 1, 1, 1, 1, 1]\n" + "".join(
    f"{b}: &{b} [{', '.join([f'*{a}'] * 9)}]\n" for a, b in zip("abcdefgh", "bcdefghi", strict=True)
)


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("duration", "durration", r":1: durration is not a known key. Did you mean duration\?"),
        ("  radius: 0.1", "  radius: 0.1\n  radius: 0.2", r":10: radius repeats e.yaml:9. Remove"),
        ("P: 20", "p: 20", r":17: controller.p is not a known key. Did you mean P\?"),
        ("P: 20", "P: -1", r":17: controller.P must be above 0, not -1"),
        ("P: 20", "P: .nan", r":17: controller.P must be a finite number"),
        ("P: 20", "P: yes", r":17: controller.P must be a number"),
        ("P: 20", "epsilon: 1", r":17: controller .* epsilon must be below the radius"),
        ("gain: 10, ", "", r":2: master.gain is missing"),
        ("kind: dynamic", "kind: dinamic", r":17: controller.kind .*Did you mean dynamic\?"),
        ("kind: dynamic", "kind: gone.py:X", r":17: controller.kind cannot read .*gone.py"),
        ("[1, 3]]", "[1, 4]]", r":10: swarm.edges.2 names robot 4, but robots count from 1 to 3"),
        ("[1, 3]]", "[1, 3], [2, 3]]", r":10: swarm.edges.3 closes a cycle"),
        (", [1, 3]]", "]", r":10: swarm.edges give robot 3 no path"),
        ("[0, 0.005, 0]", "[0, 0.5, 0]", r":13: swarm.robots.2.start is 0.5 m from its neighbour"),
        ("mock_touch", "{kind: mock_touch, origin: [1, 0, 0]}", r":12: swarm.robots.1.start is out of the reach"),
        ("mock_touch", "ideal", r":12: swarm.robots.1.device ideal cannot be a robot"),
        ("time: 1", "time: 0", r":7: operator.points.2.time must be later"),
        ("first", "../up", r":16: trials.\.\./up is no safe file name"),
        ("first", "NUL", r":16: trials.NUL is no safe file name"),
        ("1e-1", "1e8", r":1: duration makes 100,000,000,000 ticks"),
        ("1e-1", "0,1", r":1: duration must be a number.*decimal point"),
        ("  radius", "\tradius", r":9: is not valid YAML.*Indent with spaces"),
        ("1e-1", "!!python/object/apply:os.getcwd []", r":1: tags such as"),
        ("1e-1", "[" * 5000, r":1: nests deeper than the limit of 32"),
        ("duration", BOMB + "duration", r":6: expands past the limit"),
        ("duration", "#" * 2_000_000, r": is larger than the limit of 1 MB"),
        ("trials:", "expect: {conected: true}\ntrials:", r":15: expect.conected is not a metric"),
        ("trials:", "expect: {effort: 1}\ntrials:", r":15: expect.effort must be bounds"),
        ("trials:", "expect: {effort: {under: 1}}\ntrials:", r":15: expect.effort.under is not a known key"),
        ("trials:", "network: {delay: {kind: sin}}\ntrials:", r":15: network.delay.kind .*Did you mean sine"),
        ("trials:", "network: {delay: -1}\ntrials:", r":15: network.delay must be at least 0"),
        ("trials:", "events: [{kind: hold, robot: 9, time: 0}]\ntrials:", r":15: events.1.robot names robot 9"),
        (GOOD, "", r":1: is not an experiment"),
    ],
    ids=lambda value: value[:30],
)
def test_one_message_with_file_line_key_and_mend(cli, old, new, message):
    Path("e.yaml").write_text(GOOD.replace(old, new, 1), "utf-8")
    done = cli("run", "e.yaml")
    assert done.code == 2
    assert re.fullmatch(f"error: e.yaml{message}.*\n", done.err), done.err
    assert not Path("runs").exists()


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        (["--set", "master.gian=1"], "--set master.gian: master.gian is not a known key. Did you mean gain?"),
        (["--set", "seed"], "must be KEY=VALUE"),
        (["--set", "swarm.robots.4.start=[0,0,0]"], "Use 1 to 3"),
        (["--set", "trials.frist.seed=1"], "Known: first"),
        (["--trial", "frist"], "Did you mean first?"),
        (["--out", "e.yaml"], "cannot be written"),
        (["--junit", "."], "is a folder"),
    ],
)
def test_bad_flags(cli, flags, message):
    Path("e.yaml").write_text(GOOD, "utf-8")
    done = cli("run", "e.yaml", *flags)
    assert done.code == 2
    assert message in done.err
    assert not list(Path().rglob("*.h5"))


def test_a_missing_file(cli):
    assert cli("run", "gone.yaml") == (2, "", "error: gone.yaml: No such file or directory. Check the path.\n")


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252"])
@pytest.mark.parametrize("ending", ["\n", "\r\n", "\r"])
def test_encodings_and_line_ends_just_work(encoding, ending):
    Path("e.yaml").write_bytes(GOOD.replace("\n", ending).encode(encoding))
    settings = Experiment("e.yaml").trial("first").settings
    assert (settings.duration, [point.name for point in settings.operator.points]) == (0.1, ["Ä", "no"])


def test_overrides_reach_lists_and_single_trials():
    Path("e.yaml").write_text(GOOD + "  second: {controller: dynamic}\n", "utf-8")
    experiment = Experiment("e.yaml", {"swarm.robots.2.device.mass": 0.3, "controller.P": 5, "trials.second.seed": 7})
    first, second = (experiment.trial(name).settings for name in experiment.names)
    assert first.swarm.robots[1].device.parameters["mass"] == 0.3
    assert (first.controller.parameters["P"], first.seed, second.seed) == (5, 0, 7)


def test_tabs_that_indent_nothing_and_python_s_own_types_just_work():
    Path("e.yaml").write_text(GOOD.replace(": ", ":\t").replace("\n", "\t# a comment\n\t\n"), "utf-8")
    overrides = {"seed": np.int64(2), "swarm.robots.2.start": (0, np.float32(0.0625), 0), "description": Path("a")}
    settings = Experiment("e.yaml", overrides).trial("first").settings
    assert (settings.duration, settings.seed, settings.swarm.robots[1].start) == (0.1, 2, [0, 0.0625, 0])


def test_an_event_after_the_end_gets_a_note(cli):
    Path("e.yaml").write_text(GOOD + "events: [{kind: hold, robot: 1, time: 100}]\n", "utf-8")
    assert "never happens" in cli("check", "e.yaml").err
