"""A hardware-in-the-loop benchmark for connectivity-preserving swarm teleoperation.

The names in `__all__` are the public interface. They load on first use, so that `hil --help` stays quick.
"""

from importlib import import_module
from pathlib import Path
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from . import vector
    from .analysis.result import Result, plot
    from .controller import Controller, Robot, Setup, signal
    from .device import Device, Finding, Limits, Place, Port
    from .errors import DeviceError, HilError, InputError
    from .examples import init
    from .logs.reader import Log, load_log
    from .paced.axes import check_axes
    from .paced.doctor import doctor
    from .plugin import parameter, plugins
    from .runner import run

__all__ = [
    "Controller",
    "Device",
    "DeviceError",
    "Finding",
    "HilError",
    "InputError",
    "Limits",
    "Log",
    "Place",
    "Port",
    "Result",
    "Robot",
    "Setup",
    "check_axes",
    "doctor",
    "init",
    "load_log",
    "parameter",
    "plot",
    "plugins",
    "run",
    "signal",
    "vector",
]

_HOMES = {
    "analysis.result": ["Result", "plot"],
    "controller": ["Controller", "Robot", "Setup", "signal"],
    "device": ["Device", "Finding", "Limits", "Place", "Port"],
    "errors": ["DeviceError", "HilError", "InputError"],
    "examples": ["init"],
    "logs.reader": ["Log", "load_log"],
    "paced.axes": ["check_axes"],
    "paced.doctor": ["doctor"],
    "plugin": ["parameter", "plugins"],
    "runner": ["run"],
}

# In a checkout, controllers/, devices/ and experiments/ stand beside this package instead of inside it.
if not (Path(__file__).parent / "controllers").is_dir():
    __path__.append(str(Path(__file__).parent.parent))


def __getattr__(name: str) -> Any:
    if name == "vector":
        return import_module(".vector", __name__)
    for module, names in _HOMES.items():
        if name in names:
            return getattr(import_module(f".{module}", __name__), name)
    raise AttributeError(f"module 'hil' has no attribute {name!r}")


def __dir__() -> list[str]:
    return __all__
