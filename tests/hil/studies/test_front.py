import csv
import json
import math
import shlex
from pathlib import Path

import numpy as np
import pytest
from scipy.stats import binom

import hil
from hil.analysis.expect import Bounds
from hil.studies import candidates, front_chart
from hil.studies.attainment import Attainment, Point, coverage
from hil.studies.front import Standing, shortfall
from hil.studies.verdict import markdown
from tests.helpers import EXPERIMENTS, controller, swarm, write
from tests.hil.studies.test_sweep import rows

SCENARIOS = {"seen": {}, "late": {"network": {"delay": {"kind": "uniform", "max": 0.02}}}}
TASKS = {"only": {"train": ["seen"], "test": ["late"]}}
SLUGGISH = """    k: float = 60.0
    def step(self, robot):
        return sum(self.k * (n.position - robot.position) for n in robot.neighbours) - 40 * robot.velocity"""


def study(budget=4, tasks=TASKS, **sections):
    defaults = {"trials": {"a": {"controller": "p_plus_d"}}, "duration": 0.5, "scenarios": SCENARIOS}
    front = {"budget": budget, "repeats": 2, "tasks": tasks}
    return write(**defaults | sections, tune={"repeats": 1}, front=front)


def records(folder):
    return json.loads(Path(folder, "front.json").read_text())["records"]


def fronts(**laws):
    return Attainment(1.0, {law: [[Point(*p) for p in found] for found in own] for law, own in laws.items()})


def test_a_law_is_ahead_only_if_every_search_of_it_beats_every_other_clearly():
    steady = [[(0.9, 10.0)], [(0.9, 10.2)], [(0.9, 10.4)]]
    lucky = [[(0.6, 5.0)], [(0.6, 5.1)], [(0.6, 11.0)]]
    close = [[(0.9, 10.5)], [(0.9, 10.6)], [(0.9, 10.7)]]
    slow = [[(0.9, 20.0), (0.95, 30.0)], [(0.9, 21.0)], [(0.9, 22.0)]]
    found = fronts(steady=steady, lucky=lucky, slow=slow)
    assert (found.leader(0.5), found.unbeaten(0.5)) == (None, ["steady", "lucky"])
    assert found.leader(0.8) == "steady"
    assert (found.leader(0.93), found.unbeaten(0.93)) == (None, ["slow"])  # in one search of three
    assert found.spread("slow", 0.93) == (30.0, math.inf, math.inf)
    assert found.unbeaten(0.99) == []
    assert fronts(steady=steady, close=close).leader(0.5) is None
    assert fronts(steady=steady).leader(0.5) is None


def test_equal_laws_seldom_lead_and_the_band_holds_the_median_as_often_as_it_says():
    random = np.random.default_rng(0)
    draws = random.lognormal(0, 3, (4000, 2, 3))
    found = [fronts(a=[[(1, e)] for e in a], b=[[(1, e)] for e in b]) for a, b in draws]
    assert np.mean([one.leader(0) == "a" for one in found]) == pytest.approx(1 / math.comb(6, 3), abs=0.01)
    held = [one.spread("a", 0).best < 1 < one.spread("a", 0).worst for one in found]
    assert np.mean(held) == pytest.approx(coverage(3), abs=0.02)
    assert coverage(10) == pytest.approx(binom.pmf(range(1, 10), 10, 0.5).sum())


def test_a_candidate_that_does_not_count_is_behind_all_that_do_in_both_goals():
    worst_that_counts = Standing(0, 0, 0, 0, 1e9, 1e-9).judgement()[0]
    flaws = [(0, 0, 0, 1e-9), (0, 0, 0, 1), (0, 0.1, 0.1, 0), (1e-6, 0, 0, 0)]
    values = [worst_that_counts, *(Standing(*flaw, 0, 1).judgement()[0] for flaw in flaws)]
    assert (np.diff(values, axis=0) > 0).all()


def test_a_shortfall_grows_with_the_distance_from_a_bound():
    required = {"x": Bounds(above=0.0, below=2.0)}
    found = [shortfall({"x": x}, required) for x in (1, 0, -0.1, -5, None)]
    assert found[0] == 0 < found[1] < found[2] < found[3] < found[4] <= 1
    assert shortfall({"x": 2.0}, required) > 0


def test_fronts_come_from_equal_searches_and_unseen_seeds_and_each_row_runs_again(cli, monkeypatch):
    seen, real = [], candidates.Run
    monkeypatch.setattr(candidates, "Run", lambda *parts: seen.append(real(*parts)) or seen[-1])
    label = "<b>$x_1$ | 50%"
    trials = {"a": {"controller": "p_plus_d", "label": label}, "slow": {"controller": controller(SLUGGISH)}}
    done = cli("front", study(trials=trials, rate=2000, duration=0.4), "--out", "o")
    assert done.code == 0
    assert [run.trial.name for run in seen].count("a") == len(seen) / 2 == 3 * 4
    assert all(run.trial.settings.network.delay is None for run in seen)
    assert len({run.seed for run in seen}) == 3
    assert not {run.seed for run in seen} & {int(row["seed"]) for row in rows("o")}
    assert len({str(record["candidates"][1]["parameters"]) for record in records("o")}) == 6

    spreads = list(csv.DictReader(Path("o/fronts.csv").read_text().splitlines()))
    own = next(one for one in spreads if (one["scenario"], one["margin"], one["trial"]) == ("late", "0", "a"))
    runs = [row for row in rows("o") if (row["scenario"], row["trial"]) == ("late", "a")]
    least = {}
    for search, number in {(row["search"], row["candidate"]) for row in runs}:
        seeds = [row for row in runs if (row["search"], row["candidate"]) == (search, number)]
        if all(row["connected"] == "true" for row in seeds):
            least[search] = min(least.get(search, 9), np.mean([float(row["tracking_rms"]) for row in seeds]))
    assert [float(own[key]) for key in ("best", "median", "worst")] == pytest.approx(sorted(least.values()))

    assert cli(*shlex.split(runs[-1]["command"])[1:], "--out", "again", "--no-figures").code == 0
    assert hil.load_log("again/a.h5").metrics["tracking_rms"] == float(runs[-1]["tracking_rms"])
    assert label in done.out
    assert "&lt;b&gt;$x_1$" in Path("o/report.html").read_text("utf-8")
    assert r"\$x\_1\$" in Path("o/table.tex").read_text("utf-8")
    assert r"\multicolumn{4}{l}{Which law is ahead} \\" in Path("o/table.tex").read_text("utf-8")
    assert Path("o/table.tex").read_text("utf-8").count(r"p{0.20\linewidth}") == 3
    assert r"\<b\>\$x_1\$ \| 50%" in Path("o/table.md").read_text("utf-8")
    assert Path("o/figures/fronts.pdf").exists()


def test_a_resumed_front_equals_an_unbroken_one():
    hil.front(study(12, duration=0.1), "whole", figures=False)
    hil.front(study(11, duration=0.1), "cut", figures=False)  # past TPE's ten random draws
    hil.front(study(12, duration=0.1), "cut", figures=False)
    assert records("cut") == records("whole")
    assert Path("cut/fronts.csv").read_text() == Path("whole/fronts.csv").read_text()
    again = hil.front(study(12, duration=0.1), "whole", figures=False)
    assert again.reused == again.runs > 0


def test_a_requirement_that_nobody_meets_leaves_no_front(monkeypatch):
    monkeypatch.setattr(front_chart, "save", lambda *_: "")
    tasks = {"only": {"train": ["seen"], "require": {"effort": {"below": 0}}, "budget": 1, "without": ["b"]}}
    found = hil.front(study(tasks=tasks, trials={"a": {}, "b": {}}), "o")
    assert found.table[1:] == [["seen †", *["none reaches it"] * 3]]
    assert [len(record["candidates"]) for record in records("o")] == [1, 1, 1]


def test_without_tasks_it_is_scored_on_another_motion():
    found = hil.front(write(duration=0.1, front={"budget": 1, "repeats": 1}), "o", figures=False)
    assert [row[0] for row in found.table[1:]] == ["as_written †", "mirrored_and_faster"]


@pytest.mark.parametrize(
    ("sections", "said"),
    [
        ({"tasks": {"t": {"train": ["sen"]}}}, "front.tasks.t names sen, which is no scenario. Did you mean seen"),
        ({"tasks": {"t": {"train": ["seen"], "test": ["seen"]}}}, "is in the task t already"),
        ({"tasks": {"t": {"train": ["seen"], "require": {"efort": {"below": 1}}}}}, "Did you mean effort"),
        ({"tasks": {"t": {"train": ["seen"], "without": ["b"]}}}, "without names b, which is no trial"),
        ({"tasks": {"t": {"train": ["seen"], "without": ["a"]}}}, "every task leaves out these trials"),
        ({"swarm": swarm(())}, "has no links"),
        ({"trials": {"a": {}, "b": {"swarm": {"radius": 0.2}}}}, "differ in swarm.radius"),
        ({"scenarios": {"seen": {"trials": {"b": {}}}}}, "scenarios.seen.trials.b is no trial"),
        ({"scenarios": {"seen": {"trials": ["a"]}}}, "scenarios.seen.trials must be a mapping"),
    ],
)
def test_bad_input_is_refused_before_any_search(sections, said):
    with pytest.raises(hil.InputError, match=said):
        hil.front(study(**sections), "o")
    assert not Path("o").exists()


def test_it_replaces_no_other_results():
    hil.sweep(study(duration=0.01), "o", figures=False)
    with pytest.raises(hil.InputError, match="is of no front to resume"):
        hil.front(study(), "o")


def test_markdown_keeps_text_as_text():
    assert markdown([["p_plus_d", "_a_ *b*\n[c]"]]).splitlines()[0] == r"| p_plus_d | \_a\_ \*b\* \[c\] |"


def test_a_scenario_tells_one_trial_what_the_others_cannot_take():
    options = {"trials": ["barrier", "p_plus_d"], "overrides": {"duration": 0.01}, "figures": False}
    logs = hil.run(EXPERIMENTS / "benchmark.yaml", scenario="passage", **options).logs
    assert logs["barrier"].experiment["controller"]["separation"] == 0.025
    assert "separation" not in logs["p_plus_d"].experiment["controller"]
    alone = hil.simulate(EXPERIMENTS / "narrow_passage.yaml", "p_plus_d", overrides={"duration": 0.01})
    for section in ("swarm", "scene", "master", "operator", "network"):
        assert logs["p_plus_d"].experiment[section] == alone.experiment[section]
