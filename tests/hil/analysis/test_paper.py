"""Figures, tables and videos as a paper needs them."""

import functools
import json
import os
import re
import shutil
import subprocess
from pathlib import Path

import numpy as np
import pytest
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.text import Text
from PIL import Image

import hil
from hil.analysis import table
from hil.analysis.closeup import close_up
from hil.analysis.curves import curves
from hil.analysis.latex import latex
from hil.analysis.look import Look
from hil.analysis.page import house_style
from hil.analysis.pictures import figure_of
from hil.analysis.result import find_logs
from hil.analysis.subject import KINDS, subjects
from hil.analysis.video import timetable
from hil.analysis.workers import Workers
from hil.experiment.load import Experiment
from hil.studies.work import identity
from tests.helpers import ROOT, need, sections, write

HOSTILE = [
    r"a_b & 5% $x$ #1 {y} ~ ^ \input < > |",
    "[first] --\"q\" ?` 'x'",
    "*star",
    "Émile Øre ñ ç ő ą ı́ f̄",
    "λ₂ Ωμ ά ² µ – − ± † ‖·‖",
    "中文 🙂 \x00\n\ud800",
]


@pytest.fixture(scope="module")
def run(tmp_path_factory):
    """Rest, a stroke from 4 to 4.2 s, and rest. `loose` loses its links then, and `firm` keeps them short."""
    points = [(0, 0), (4, 0), (4.2, 0.2)]
    operator = {"kind": "waypoints", "points": [{"time": t, "position": [x, x / 2, 0]} for t, x in points]}
    loose = {"controller": {"kind": "virtual_point", "coupling": 0.01, "barrier": 1e-9}}
    trials = {"loose": loose, "firm": {"controller": "dynamic", "label": "Our $law$"}}
    experiment = sections(duration=6, operator=operator) | {"trials": trials}
    return hil.run(experiment, tmp_path_factory.mktemp("paper"), figures=False).folder


def drawn(logs, look, kinds=("comparison", *KINDS)):
    """The comparison and the last trial's figures."""
    trials = subjects(logs, look)
    name, subject = list(trials.items())[-1]
    with house_style(look.style, look.width):
        for kind in filter(subject.may_have, kinds):
            if figure := figure_of(kind, trials if kind == "comparison" else {name: subject}, look):
                yield kind, figure


def test_a_run_writes_every_file_with_truetype_fonts_and_prints_its_table_first(cli, monkeypatch, capsys):
    printed = []
    draw = hil.analysis.result.write_figures
    monkeypatch.setattr(
        "hil.analysis.result.write_figures", lambda *given: (printed.append(capsys.readouterr().out), draw(*given))
    )
    assert cli("run", ROOT / "experiments/fast_move.yaml", "--out", "o", "--set", "duration=0.1").code == 1
    assert "links kept" in printed[0]
    trials = "virtual_point", "dynamic", "dynamic_delayed"
    figures = {f"{trial}_{kind}" for trial in trials for kind in ("paths", "distances", "forces", "signals")}
    figures |= {"comparison", "dynamic_energy", "dynamic_delayed_energy"}
    files = {f"figures/{name}.{ending}" for name in figures for ending in ("png", "pdf")}
    files |= {"figures", "summary.json", "table.tex", "report.html", *(f"{trial}.h5" for trial in trials)}
    assert {path.relative_to("o").as_posix() for path in Path("o").rglob("*")} == files
    for name in figures:
        pdf = Path(f"o/figures/{name}.pdf").read_bytes()
        assert b"/FontFile2" in pdf and b"/Type3" not in pdf
        assert Image.open(f"o/figures/{name}.png").width == 1400


def test_a_width_a_style_and_a_label_reach_the_files(cli, run):
    style = (
        "font.family: STIXGeneral\naxes.prop_cycle: cycler(color=['ff00ff'])\nsavefig.bbox: tight\npdf.fonttype: 3\n"
    )
    Path("mine.mplstyle").write_text(style)
    given = "--width", "88mm", "--style", "mine.mplstyle", "--label", "firm=A=B & co", "--from", "4"
    done = cli("plot", run / "firm.h5", "--out", "o", *given)
    assert "A=B & co" in done.out
    assert r"A=B \& co" in Path("o/table.tex").read_text()
    assert json.loads(Path("o/summary.json").read_text())["trials"]["firm"] == hil.load_log(run / "firm.h5").metrics
    for path in Path("o/figures").glob("*.pdf"):
        pdf = path.read_bytes()
        assert float(re.search(rb"/MediaBox \[ 0 0 ([\d.]+)", pdf)[1]) == pytest.approx(88 / 25.4 * 72)
        assert b"STIXGeneral" in pdf and b"/Type3" not in pdf
        assert (np.array(Image.open(path.with_suffix(".png"))) == (255, 0, 255, 255)).all(axis=2).any(), path


@pytest.mark.parametrize("width", [3.5, 7])
@pytest.mark.parametrize("by_range", [False, True])
def test_text_stays_on_the_page_and_legends_cover_nothing(run, width, by_range):
    logs = find_logs([ROOT / "tests/format_2/flock.h5" if by_range else run])
    for log in logs.values():
        log.label = f"{log.name}, under a law whose name is far too long for one line of one column"
    for kind, figure in drawn(logs, Look(width=width)):
        FigureCanvasAgg(figure).draw()
        inked = figure.get_tightbbox()
        assert (inked.min >= 0).all() and (inked.max <= figure.get_size_inches()).all(), kind
        assert min(text.get_fontsize() for text in figure.findobj(Text)) >= 7
        boxes = [legend.get_window_extent() for legend in figure.legends]
        boxes += [axes.get_tightbbox() for axes in figure.axes if kind != "paths"]
        assert all(box.count_overlaps(boxes) == 1 for box in boxes), kind


def test_a_window_has_every_row_and_only_its_own_scale(run):
    logs = find_logs([run / "firm.h5"])
    figures = dict(drawn(logs, Look(start=5, end=5.5)))
    for kind in figures.keys() - {"paths"}:
        assert {axes.get_xlim() for axes in figures[kind].axes} == {(5, 5.5)}, kind
    log = logs["firm"]
    felt = np.linalg.norm(log["master/force"], axis=1)
    forces = figures["forces"].axes[0]
    np.testing.assert_allclose(forces.lines[0].get_ydata()[::2], felt[5000:5501])
    work = (log["master/force"][:-1] * np.diff(log["master/position"], axis=0)).sum()
    work += (log["command"][:-1] * np.diff(log["robots/position"][:, 0], axis=0)).sum()
    ((_, to_the_end),) = drawn(logs, Look(start=5), ["forces"])
    assert to_the_end.axes[1].lines[1].get_ydata()[-1] == pytest.approx(-work)  # it counts from 0 s
    master = np.transpose(figures["paths"].axes[0].lines[0].get_data_3d())
    np.testing.assert_array_equal(master[:, [0, 2, 1]], log["master/position"][5000:5501])


def test_a_trial_that_ended_before_the_window_is_left_empty(run):
    short = hil.simulate(sections(duration=0.01, operator=hil.load_log(run / "firm.h5").path_section))
    logs = find_logs([run / "firm.h5"]) | {"short": short}
    assert [kind for kind, _ in drawn(logs, Look(start=5), KINDS)] == ["distances", "paths"]


def test_the_close_up_holds_the_stroke_and_the_loss_and_lifts_the_short_links(run):
    logs = find_logs([run])
    start, end = close_up(logs, {name: curves(log) for name, log in logs.items()})
    assert 3.7 < start < 4 < logs["loose"].metrics["first_link_loss"] < end < 5
    assert logs["firm"].metrics["max_distance"] < 0.02
    for kind, figure in drawn({name: logs[name] for name in ("loose", "firm")}, Look(), ["comparison", "distances"]):
        (near,) = (axes for axes in figure.axes if axes.get_ylabel().endswith("[mm]"))
        assert near.get_xlim() == (start, end)
        firm = next(line for line in near.lines[::-1] if len(line.get_xdata()) > 2)
        heights = (near.transData - near.transAxes).transform(firm.get_xydata())[:, 1]
        assert 0.3 < heights.max() < 1, kind


@pytest.mark.parametrize(
    ("given", "said"),
    [
        ("--from -1", "--from -1: must be a time"),
        ("--to nan", "--to nan: must be a time"),
        ("--from 3 --to 2", "must be later"),
        ("--from 7", "The logs run to 6 s"),
        ("--from 1.0001 --to 1.0002", "under two rows"),
        ("--width 3.5", "such as 3.5in"),
        ("--width 3.5mm", "is 0.138 in"),
        ("--style gplot", "Did you mean ggplot"),
        ("--style none.mplstyle", "No such file"),
        ("--style key.mplstyle", "font.sise"),
        ("--style value.mplstyle", "big"),
        ("--style font.mplstyle", "no font Nowhere Sans is installed"),
        ("--style bytes.mplstyle", "bytes.mplstyle"),
        ("--label firm", "NAME=TEXT"),
        ("--label frim=x", "Did you mean firm"),
        ("--label firm=", "has no text"),
        ("--speed 2", "Pass --video"),
        ("--video", "needs the program ffmpeg"),
        ("--live --width 3in", "--live writes none"),
        ("--live --speed 0", "must be a number above 0"),
    ],
)
def test_a_bad_option_is_refused_before_anything_is_written(cli, run, monkeypatch, given, said):
    monkeypatch.setenv("PATH", "")
    styles = {
        "key": b"font.sise: 8",
        "value": b"font.size: big",
        "font": b"font.family: Nowhere Sans",
        "bytes": b"\xff",
    }
    for name, text in styles.items():
        Path(f"{name}.mplstyle").write_bytes(text)
    done = cli("plot", run, "--out", "o", *given.split())
    assert (done.code, done.out, done.err.count("\n")) == (2, "", 1)
    assert said in done.err
    assert not Path("o").exists()


def test_without_ffmpeg_nothing_runs(cli, monkeypatch):
    monkeypatch.setenv("PATH", "")
    done = cli("run", write(), "--video", "--out", "o")
    assert done.code == 2 and "ffmpeg" in done.err and not Path("o").exists()


def test_a_label_names_no_file_and_decides_no_result(run):
    logs = find_logs([run])
    assert table.labels(logs) == {"loose": "loose", "firm": "Our $law$"}
    logs["loose"].label = "Our $law$"
    assert table.labels(logs) == {"loose": "Our $law$ (loose)", "firm": "Our $law$ (firm)"}
    plain, labelled = (Experiment(sections(**more)).trial("t") for more in ({}, {"label": "x"}))
    assert identity(plain, {}) == identity(labelled, {})


def test_latex_sets_numbers_in_cells_and_leaves_names_as_they_are():
    lines = latex([["", "run-1e-05"], ["[λ₂]", "-1.5e-05 ± 2 %"]]).splitlines()
    assert r" & run-1e-05 \\" in lines
    assert r"{}[$\lambda$\textsubscript{2}] & $-1.5\times10^{-5}$ $\pm$ 2 \% \\" in lines


@pytest.mark.skipif(not (shutil.which("pdflatex") and shutil.which("pdftotext")), reason="needs pdflatex and pdftotext")
def test_any_text_compiles(run):
    every = [
        "".join(map(chr, range(first, first + 16))) for first in [*range(0, 0x500, 16), *range(0x1D00, 0x2300, 16)]
    ]
    Path("any.tex").write_text(latex([["*", "["], *([text, text] for text in [*HOSTILE, *every])]), "ascii")
    preamble = r"\documentclass{article}\usepackage{booktabs}\begin{document}"
    Path("p.tex").write_text(rf"{preamble}\input{{{run}/table.tex}}\newpage\input{{any.tex}}\end{{document}}")
    done = subprocess.run(["pdflatex", "-halt-on-error", "p.tex"], stdin=subprocess.DEVNULL, capture_output=True)
    assert done.returncode == 0, done.stdout[-600:]
    text = subprocess.run(["pdftotext", "p.pdf", "-"], capture_output=True, text=True).stdout
    assert all(part in text for part in ("Our $law$", "[first]", "*star", "& 5% $x$ #1 {y}", "[U+4E2D]"))


def test_the_video_slows_down_for_the_close_up_unless_it_is_given_a_speed():
    times, speeds = timetable(0, 50, (35, 36), None)
    assert (times[0], times[-1]) == (0, 50) and (np.diff(times) > 0).all()
    assert ((times >= 35) & (times < 36)).sum() == 150 and set(speeds) == {6, 0.2}
    np.testing.assert_allclose(timetable(1, 2, (1.2, 1.3), 0.5)[0], np.linspace(1, 2, 61))


def frames_of(path):
    probe = ["ffprobe", "-v", "error", "-of", "json", "-show_streams", path]
    (stream,) = json.loads(subprocess.run(probe, capture_output=True, check=True).stdout)["streams"]
    assert (stream["codec_name"], stream["pix_fmt"]) == ("h264", "yuv420p")
    decode = ["ffmpeg", "-i", path, "-f", "rawvideo", "-pix_fmt", "rgb24", "-"]
    pixels = subprocess.run(decode, stdin=subprocess.DEVNULL, capture_output=True, check=True).stdout
    return np.frombuffer(pixels, np.uint8).reshape(-1, stream["height"], stream["width"], 3)


@pytest.fixture
def only_video(monkeypatch):
    need(shutil.which("ffmpeg"), "ffmpeg")
    monkeypatch.setattr("hil.analysis.result.write_figures", lambda *_: None)


def test_the_video_shows_the_loss_in_the_trial_that_had_it(cli, run, only_video):
    logs = run / "loose.h5", run / "firm.h5"
    for speed, said in (("0", "above 0"), ("1e-4", "the limit is 3600 s")):
        assert said in cli("plot", *logs, "--out", "o", "--video", "--speed", speed).err
    done = cli("plot", *logs, "--out", "-o: x", "--video", "--from", 3.9, "--to", 4.9, "--speed", 3)
    assert "Video: -o: x/figures/comparison.mp4" in done.out
    frames = frames_of(Path("-o: x/figures/comparison.mp4").resolve())
    assert len(frames) == 11 + 30
    red = (np.abs(frames[[0, -1], :-60].astype(int) - (0xD7, 0x19, 0x1C)) < 40).all(axis=3)  # without the legend
    (before, _), (loose, firm) = red.reshape(2, -1, 2, 640).sum(axis=(1, 3))
    assert before == firm == 0 < loose


def test_the_video_takes_links_by_range_obstacles_and_a_log_without_rows(only_video):
    class Broken(hil.Controller):
        def step(self, robot):
            raise RuntimeError

    with pytest.raises(hil.Fault) as caught:
        hil.simulate(sections(), controller=Broken)
    empty = caught.value.log.save("empty.h5")
    hil.plot(ROOT / "tests/format_2", empty, out="o", video=True, speed=10)
    frames = frames_of("o/figures/comparison.mp4")
    assert (frames[0] != frames[-1]).any()


def test_what_a_worker_fails_at_is_done_here(monkeypatch):
    monkeypatch.setattr("hil.analysis.workers._spare_cores", lambda: 1)
    here = os.getpid()
    only_here = functools.partial(eval, f"__import__('os').getpid() == {here} or 1 / 0")
    with Workers() as workers:
        workers.start(2)
        workers.submit([os.getpid, only_here, os.getpid])
        workers._threads[0].join()
        there, *rest = workers.results()
    assert there != here and rest == [True, here]
    with pytest.raises(ProcessLookupError):
        os.kill(there, 0)
