"""A hardware-in-the-loop benchmark for connectivity-preserving swarm teleoperation.

The names in `__all__` are the public interface. They load on first use, so that `hil --help` stays quick.
"""

import ast
import functools
from importlib import import_module
from pathlib import Path
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from . import vector
    from .analysis.log import Log, load_log
    from .analysis.monitors import Monitors, monitors
    from .analysis.result import Result, plot
    from .certificate import Certificate, Condition, Facts, Monitor, NoDesign
    from .commands.check import check
    from .commands.identify import Identification, identify
    from .commands.init import init
    from .commands.run import run
    from .controller import Controller, Neighbour, Obstacle, Robot, Setup
    from .coupling import Coupling, End, EndSetup
    from .device import Device, Dynamics, Finding, Limits, Place, Port
    from .experiment.schema import schema
    from .guarantees.check import Check
    from .guarantees.design import design
    from .learning.make import parallel_env
    from .learning.observation import observer
    from .live.playback import play
    from .logs.export import export
    from .loop.simulate import simulate
    from .loop.simulation import Simulation
    from .metrics import metric
    from .nodes.keys import make_keys
    from .nodes.node import serve_node
    from .operator import Operator, OperatorSetup, Sight
    from .paced.axes import check_axes
    from .paced.doctor import doctor
    from .paced.weight import check_weight
    from .plugin import parameter, plugins, signal
    from .studies.front import front
    from .studies.stress import stress
    from .studies.sweep import Study, sweep
    from .studies.tune import tune
    from .support.errors import DeviceError, Fault, FaultWarning, HilError, InputError

__all__ = [
    "Certificate",
    "Check",
    "Condition",
    "Controller",
    "Coupling",
    "Device",
    "DeviceError",
    "Dynamics",
    "End",
    "EndSetup",
    "Facts",
    "Fault",
    "FaultWarning",
    "Finding",
    "HilError",
    "Identification",
    "InputError",
    "Limits",
    "Log",
    "Monitor",
    "Monitors",
    "Neighbour",
    "NoDesign",
    "Obstacle",
    "Operator",
    "OperatorSetup",
    "Place",
    "Port",
    "Result",
    "Robot",
    "Setup",
    "Sight",
    "Simulation",
    "Study",
    "check",
    "check_axes",
    "check_weight",
    "design",
    "doctor",
    "export",
    "front",
    "identify",
    "init",
    "load_log",
    "make_keys",
    "metric",
    "monitors",
    "observer",
    "parallel_env",
    "parameter",
    "play",
    "plot",
    "plugins",
    "run",
    "schema",
    "serve_node",
    "signal",
    "simulate",
    "stress",
    "sweep",
    "tune",
    "vector",
]

# In a checkout, controllers/, devices/ and experiments/ stand beside this package instead of inside it.
if not (Path(__file__).parent / "controllers").is_dir():
    __path__.append(str(Path(__file__).parent.parent))


@functools.cache
def _homes() -> dict[str, str]:
    """The module of each public name, as the imports above give it."""
    source = ast.parse(Path(__file__).read_text(encoding="utf-8"))
    imports = [node for node in ast.walk(source) if isinstance(node, ast.ImportFrom) and node.level]
    return {alias.name: node.module or "" for node in imports for alias in node.names}


def __getattr__(name: str) -> Any:
    if name not in __all__:
        raise AttributeError(f"module 'hil' has no attribute {name!r}")
    home = _homes()[name]
    return getattr(import_module(f".{home}", __name__), name) if home else import_module(f".{name}", __name__)


def __dir__() -> list[str]:
    return __all__
