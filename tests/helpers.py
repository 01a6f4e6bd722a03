"""Small experiments for the tests to vary."""

import os
import tempfile
from pathlib import Path

import pytest

import hil
from hil.experiment.load import Experiment
from hil.experiment.tree import dump

ROOT = Path(__file__).parent.parent
EXPERIMENTS = ROOT / "experiments"


def stroke(to=(0.08, -0.05, 0.02), time=0.3, start=(0, 0, 0)):
    points = [{"time": 0, "position": list(start)}, {"time": time, "position": list(to)}]
    return {"kind": "waypoints", "points": points}


def swarm(edges=((1, 2), (1, 3)), device="point_mass", spacing=0.005, **more):
    starts = [[0, 0, 0], [0, spacing, 0], [0, -spacing, 0]] + [[spacing, 0, 0]] * (len(edges) - 2)
    robots = [{"device": device, "start": start} for start in starts[: max(map(max, edges), default=1)]]
    return {"radius": 0.1, "edges": [list(edge) for edge in edges], "robots": robots} | more


def write(name="e.yaml", **sections):
    """An experiment file: three point masses under `dynamic` for a second, but for `sections`."""
    document = {
        "duration": 1,
        "master": {"device": "ideal", "gain": 10, "max_force": 1.0},
        "operator": stroke(),
        "swarm": swarm(),
        "controller": "dynamic",
        "trials": {"t": {}},
    } | sections
    Path(name).write_text(dump({key: value for key, value in document.items() if value is not None}), "utf-8")
    return Path(name)


def trial(**sections):
    return Experiment(write(**sections)).trial("t")


def run(**sections):
    """The log of the one trial of `write(**sections)`."""
    return hil.run(write(**sections), tempfile.mkdtemp(dir="."), figures=False).logs["t"]


def controller(body, name="Mine", head=""):
    """The kind of a controller whose class has this body."""
    imports = "import os, time\nimport numpy as np\nfrom hil import *\n"
    Path(f"{name.lower()}.py").write_text(f"{imports}{head}\nclass {name}(Controller):\n{body}\n", "utf-8")
    return f"{name.lower()}.py:{name}"


def trace(name):
    """A public recording that is not part of the project, from $HIL_TRACES."""
    path = Path(os.environ.get("HIL_TRACES", ROOT.parent / "shared" / "traces"), name)
    if not path.exists():
        pytest.skip(f"{name} is not in $HIL_TRACES")
    return str(path)


def need(found, what):
    """Skip for want of a tool, except in CI."""
    if not found:
        (pytest.fail if os.environ.get("CI") else pytest.skip)(f"needs {what}")
    return found
