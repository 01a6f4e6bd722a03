import json
from pathlib import Path

import numpy as np
import pytest

import hil
from hil.experiment.load import Experiment
from tests.helpers import EXPERIMENTS, run, trace, trial

TIME = np.arange(60) / 100
POSITION = np.round(0.03 * np.sin(np.outer(TIME, [3, 5, 7])), 5)


def rows(separator=",", time=TIME, position=POSITION, form="{:.5f}"):
    return "".join(separator.join(map(form.format, row)) + "\n" for row in np.c_[time, position])


def motion(text, encoding="utf-8", **keys):
    Path("m.txt").write_bytes(text.encode(encoding))
    return trial(operator={"kind": "recording", "file": "m.txt", **keys}).motion()


SAVED = {
    "plain": "t,x,y,z\n" + rows(),
    "no header": rows(", "),
    "capitals and CRLF": ("TIME,X,Y,Z\n" + rows()).replace("\n", "\r\n"),
    "German": "sep=;\nMessung 3;;;\n\nZeit [s];X [m];Y [m];Z [m]\n" + rows(";").replace(".", ",") + ";;;\n;;;\n",
    "quoted decimal commas": '"t","x","y","z"\n' + rows(form='"{:.5f}"').replace(".", ","),
    "spaces and decimal commas": "t x y z\n" + rows("  ").replace(".", ","),
    "tabs and empty rows": "time\tpos_x\tpos_y\tpos_z\t\n" + rows("\t").replace("\n", "\t\n\n"),
    "title": "Run 7, left hand, 2024\nRate,100\ntime,x,y,z\n" + rows(),
    "units row": "time,x,y,z\nms,mm,mm,mm\n" + rows(",", TIME * 1e3, POSITION * 1e3),
    "units in names": "time (ms) x (mm) y (mm) z (mm)\n" + rows(" ", TIME * 1e3, POSITION * 1e3),
    "TUM": "# a b c d e f g h\n# timestamp tx ty tz qx qy qz qw\n"
    + rows(" ", TIME + 1.3e9).replace("\n", " 0 0 0 1\n"),
    "other order and text": "id,z,y,x,vx,vy,vz,t\n"
    + "".join(f"a b,{z},{y},{x},1,2,3,{t}\n" for t, (x, y, z) in zip(TIME, POSITION, strict=True)),
    "pandas, unnamed": "0,1,2,3\n" + rows(),
    "pandas, indexed": ",t,x,y,z\n" + "".join(f"{n},{line}\n" for n, line in enumerate(rows().splitlines())),
    "pandas, by time": ",x,y,z\n" + "".join(f"0 days 00:00:0{line}\n" for line in rows().splitlines()),
    "no units": "t,x,y,z\n-,-,-,-\n" + rows(),
    "R": "t\tx\ty\tz\n" + "".join(f"{n}\t{line}\n" for n, line in enumerate(rows("\t").splitlines(), 1)),
    "a comment like ping's": "# Falcon log, dt=1ms\nt,x,y,z\n" + rows(),
    "other units too": "t,x,y,z,vx,vy,vz,fx,fy\ns,m,m,m,m/s,m/s,m/s,N,N\n" + rows().replace("\n", ",0,0,0,0,0\n"),
    "split stamps": "header.stamp.sec,header.stamp.nanosec,x,y,z\n7,"
    + rows(time=TIME * 1e9).replace("\n", "\n7,")[:-2],
    "empty stamps": "%time,field.header.stamp,x,y,z\n"
    + "".join(line.replace(",", ",0,", 1) for line in rows().splitlines(True)),
    "JSON by column": json.dumps(dict(zip("txyz", np.c_[TIME, POSITION].T.tolist(), strict=True))),
    "scientific": "t|x|y|z\n" + rows("|", form="{:.6E}"),
    "header again, last row cut": "t,x,y,z\n" + rows().replace("0.30000,", "t,x,y,z\n0.30000,") + "0.6,0.01",
    "dates": "timestamp,x,y,z\n" + "".join(f"2026-01-05 10:00:0{line}\n" for line in rows().splitlines()),
}


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
@pytest.mark.parametrize("name", SAVED)
def test_however_it_was_saved(name, encoding):
    found = motion(SAVED[name], encoding)
    np.testing.assert_allclose(found.time, TIME, atol=1e-6)
    np.testing.assert_allclose(found.position, POSITION, atol=1e-9)


@pytest.mark.parametrize(
    ("text", "keys", "message"),
    [
        ("t,x,y,z\n" + rows(position=POSITION * 4000), {"unit": "m"}, "operator.unit looks wrong.*set unit: mm"),
        ("t,x,y,z\n" + rows(time=TIME * 100), {}, "operator.time_unit is needed.*may be in ms"),
        ("t,x_mm,y_mm,z_mm\n" + rows(), {"unit": "m"}, "operator.unit must fit m.txt, which says mm"),
        ("t,ax1,b,c\n" + rows(), {}, "operator.position is needed.*It has t, ax1, b, c"),
        ("t,x,y,z\n" + rows(), {"position": ["x", "y", "zz"]}, "names zz.*Did you mean z"),
        (rows(), {"time": 0}, "has columns 1 to 4"),
        (rows(), {"time": 1, "position": [1, 2, 3]}, "the column of time"),
        ("t,x,y,z\n" + rows().replace("0.30000,", "0,30000,"), {}, "m.txt:32: has 5 cells"),
        ("t,x,y,z\n" + rows().replace("0.30000,", "oops,"), {}, "m.txt:32: t is 'oops'"),
        ("t,x,y,z\n" + rows(time=0 * TIME + 1.3e9), {}, "hardly ever advances"),
        ("t,x_in,y_in,z_in\n" + rows(), {}, "which says in"),
        ("t,x,y,z\n" + rows(time=45292 + TIME / 86400, form="{:.10f}"), {}, "spreadsheet's days"),
        ("t,x,y,z\n", {}, "holds no rows of numbers"),
    ],
    ids=lambda value: str(value)[:24],
)
def test_what_is_unclear_is_refused_with_its_mend(text, keys, message):
    with pytest.raises(hil.InputError, match=message):
        motion(text, **keys)


def test_repeats_gaps_jumps_and_holes_are_reported():
    time, position = TIME.copy(), POSITION.copy()
    time[10], time[40:], position[50:], position[5, 0] = time[9], time[40:] + 1, position[50:] + 0.1, np.nan
    found = motion("t,x,y,z\n" + rows(",", time, position), unit="m")
    assert (np.diff(found.time) > 0).all()
    assert [note.split()[2] for note in found.notes] == ["rows", "steps", "gaps", "jumps"]


def test_a_recording_is_played_from_the_informed_robot_s_start():
    Path("m.txt").write_text("t,x,y,z\n" + rows(",", TIME + 50, POSITION * 1e3 + 700))
    log = run(operator={"kind": "recording", "file": "m.txt", "unit": "mm"})
    np.testing.assert_allclose(log["master/position"][:600:10], POSITION, atol=1e-9)
    np.testing.assert_allclose(log["master/position"][-1], POSITION[-1], atol=1e-9)


@pytest.mark.parametrize(
    ("name", "keys"),
    [("haptic_master_1khz.txt", {"position": "MP", "time_unit": "ms"}), ("tum_fr1_xyz_groundtruth.txt", {})],
)
def test_real_recordings_fit_the_workspace_and_drive_all_three_controllers(name, keys):
    overrides = {"operator": {"kind": "recording", "file": trace(name), "fit": True, **keys}, "duration": 15}
    result = hil.run(EXPERIMENTS / "fast_move.yaml", overrides=overrides, figures=False)
    assert [log.status for log in result.logs.values()] == ["complete"] * 3
    path = Experiment(EXPERIMENTS / "fast_move.yaml", overrides).trial("dynamic").path()
    assert np.abs(path.points / [0.08, 0.06, 0.035]).max() == pytest.approx(0.95)
