"""From an experiment file to checked trials. Whatever can be refused is refused here, before anything runs."""

import functools
import inspect
import logging
import os
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any, TypeAlias

import numpy as np

from ..controller import Controller
from ..coupling import Coupling
from ..device import Device
from ..operator import Operator
from ..plugin import OBJECT, Group, Plugin, file_keys, find, parameter_model, signals_of, split_kind
from ..support import yaml_tree
from ..support.address import endpoint
from ..support.errors import InputError, Mistake, choices
from ..support.names import is_safe_name
from ..support.section import validate
from ..support.text import read_text
from .objects import named
from .operator import PATHS, OperatorSpec
from .settings import Settings
from .studies import Studies
from .swarm import Grid
from .trial import Trial, owners, slot_path, under

Source: TypeAlias = str | Path | Mapping[str, Any]

MAX_TRIALS = 200
MIN_REAL_RATE = 100


class Experiment:
    """An experiment with overrides laid on it.

    Args:
        source: A YAML file, or a dict of the same keys. In a dict, paths are relative to the working directory,
            plug-ins and metrics may be given as themselves, and `trials` may be left out.
        overrides: Values by dotted key. Keys outside `trials` win over each trial's own sections.
        controller: In place of every trial's own.

    Attributes:
        file: For a dict, a name that stands for one in the working directory.
    """

    def __init__(self, source: Source, overrides: Mapping[str, Any] | None = None, controller: object = None) -> None:
        self.is_file = not isinstance(source, Mapping)
        if isinstance(source, Mapping):
            self.file = file = Path("experiment")
            self._document = yaml_tree.plain(named({**source, "trials": source.get("trials", {"trial": {}})}))
            self.tree = yaml_tree.placed(self._document, str(file))
        elif isinstance(source, str | os.PathLike):
            self.file = file = Path(source)
            self.text = yaml_tree.without_tabs(read_text(file, yaml_tree.MAX_BYTES))
            self.tree = yaml_tree.parse(self.text, str(source))
        else:
            raise InputError(f"An experiment is the path of a file or a dict, not {source!r:.60}.")
        replaced = {} if controller is None else {"controller": controller}
        self.overrides = {
            key: yaml_tree.plain(named(value)) for key, value in {**replaced, **(overrides or {})}.items()
        }
        if not isinstance(self.tree, yaml_tree.Map):
            raise InputError(f"{file}:1: is not an experiment. Start from one that `hil init DIR` writes.")
        for key in [key for key in self.overrides if key.partition(".")[0] in Studies.model_fields]:
            parts = key.split(".", 2) if key.startswith("sweep.vary.") else key.split(".")
            self.tree = yaml_tree.assign(self.tree, parts, self.overrides.pop(key), f"--set {key}")
        try:
            _check_outline(self.tree)
            self.studies = validate(Studies, {k: self.tree[k] for k in Studies.model_fields if self.tree.get(k)})
            for name in self.studies.scenarios:
                if not is_safe_name(name):
                    raise Mistake("is no safe name. Use up to 64 letters, digits, _, - and .", "scenarios", name)
                _check_asides(self.tree, name)
        except Mistake as mistake:
            raise yaml_tree.locate(self.tree, mistake, f"{file}:1") from None
        self.names: list[str] = list(self.tree["trials"])

    @functools.cached_property
    def text(self) -> str:
        """As YAML, without the overrides."""
        return yaml_tree.dump(self._document)

    def only(self, name: str | None) -> str:
        """`name`, which may be left out if there is only one trial."""
        if name is None and len(self.names) > 1:
            raise InputError(f"{self.file}: has several trials. Pass one of {', '.join(self.names)} as `trial`.")
        return self.select([] if name is None else [name])[0]

    def select(self, names: Sequence[str] = ()) -> list[str]:
        """`names`, each once; or all trials if there are none."""
        for name in (names := [names] if isinstance(names, str) else names):
            if name not in self.names:
                raise InputError(f"{self.file}: has no trial {name}. {choices(name, self.names)}")
        return list(dict.fromkeys(names)) or self.names

    def trials(self, names: Sequence[str] = (), scenario: str | None = None) -> list[Trial]:
        """The selected trials, checked."""
        return [self.trial(name, scenario=scenario) for name in self.select(names)]

    def owner(self, key: str) -> tuple[str | None, str]:
        """The trial that a dotted key is for ("*" for all, None for an unknown one), and the key within it."""
        if key.partition(".")[0] != "trials":
            return "*", key
        name = max((n for n in (*self.names, "*") if key.startswith(f"trials.{n}.")), key=len, default=None)
        return name, key.removeprefix(f"trials.{name}.")

    def merged(self, name: str, more: Mapping[str, Any] | None = None, scenario: str | None = None) -> yaml_tree.Map:
        """The sections of one trial, unchecked. `more` are further overrides."""
        shared = yaml_tree.Map()
        for key in self.tree.keys() & Settings.model_fields.keys():
            shared.put(key, self.tree[key], self.tree.places[key])
        merged: yaml_tree.Map = yaml_tree.merge(shared, self.tree["trials"][name] or yaml_tree.Map(), str(self.file))
        if scenario is not None:
            if scenario not in self.studies.scenarios:
                raise InputError(
                    f"{self.file}: has no scenario {scenario}. {choices(scenario, self.studies.scenarios)}"
                )
            laid = self.tree["scenarios"][scenario] or yaml_tree.Map()
            merged = yaml_tree.merge(merged, laid, str(self.file))
            if "trials" in laid:
                merged = yaml_tree.merge(merged, merged.pop("trials").get(name) or yaml_tree.Map(), str(self.file))
        varied = getattr(self.tree.get("sweep", {}) and self.tree["sweep"].get("vary"), "places", {})
        for key, value in (*self.overrides.items(), *(more or {}).items()):
            place = varied[key] if key in varied and more and key in more else f"--set {key}"
            owner, rest = self.owner(key)
            if owner is None:
                raise InputError(f"{place}: must begin trials.NAME.KEY. {choices(key[7:], self.names)}")
            if owner not in (name, "*"):
                continue
            if rest.count(".") > yaml_tree.MAX_DEPTH:
                raise InputError(f"{place[:60]}: nests deeper than the limit of {yaml_tree.MAX_DEPTH}. Shorten it.")
            merged = yaml_tree.assign(merged, rest.split("."), value, place)
        return merged

    def trial(self, name: str, more: Mapping[str, Any] | None = None, scenario: str | None = None) -> Trial:
        """One trial, checked."""
        merged = self.merged(name, more, scenario)
        try:
            return check(name, merged, self.file.parent)
        except Mistake as mistake:
            raise self.locate(name, mistake, merged) from mistake

    def locate(self, name: str, mistake: Mistake, merged: yaml_tree.Map | None = None) -> InputError:
        """A mistake in a trial's sections, with its file and line."""
        located = yaml_tree.locate(merged or self.merged(name), mistake, self.tree["trials"].places[name])
        if len(self.names) == 1:
            return located
        first, *frames = str(located).split("\n")
        return InputError("\n".join([f"{first} (trial {name})", *frames]))


def _check_outline(root: yaml_tree.Map) -> None:
    known = {*Settings.model_fields, *Studies.model_fields, "trials"}
    for key in root:
        if key not in known:
            raise Mistake(f"is not a known key. {choices(key, known)}", key)
    trials = root.get("trials")
    if not isinstance(trials, yaml_tree.Map) or not 1 <= len(trials) <= MAX_TRIALS:
        raise Mistake(f"must name 1 to {MAX_TRIALS} trials, as in trials: {{a: {{controller: dynamic}}}}.", "trials")
    folded: dict[str, str] = {}
    for name, trial in trials.items():
        if not is_safe_name(name):
            mend = "Use up to 64 letters, digits, _, - and ., and no name that Windows reserves."
            raise Mistake(f"is no safe file name. {mend}", "trials", name)
        if folded.setdefault(name.casefold(), name) != name:
            mend = "they would share a log on some systems. Rename one."
            raise Mistake(f"differs from {folded[name.casefold()]} only in case, so {mend}", "trials", name)
        if not isinstance(trial, yaml_tree.Map | None):
            raise Mistake("must be a mapping, as in {controller: dynamic}.", "trials", name)


def _check_asides(root: yaml_tree.Map, scenario: str) -> None:
    """A scenario's own `trials` hold what only one trial is told in it."""
    asides = (root["scenarios"][scenario] or {}).get("trials", yaml_tree.Map())
    where = "scenarios", scenario, "trials"
    if not isinstance(asides, yaml_tree.Map):
        raise Mistake("must be a mapping, as in {mine: {controller: {clearance: 0.01}}}.", *where)
    for name, sections in asides.items():
        if name not in root["trials"]:
            raise Mistake(f"is no trial. {choices(name, root['trials'])}", *where, name)
        if not isinstance(sections, yaml_tree.Map | None):
            raise Mistake("must be a mapping, as in {controller: {clearance: 0.01}}.", *where, name)


def check(name: str, sections: Mapping[str, Any], folder: Path) -> Trial:
    """The trial that `sections` describe, or a Mistake. Paths are relative to `folder`."""
    resolved = validate(Settings, sections).model_dump()
    _anchor_files(resolved, folder)
    resolved["nodes"]["keys"] = resolved["nodes"]["keys"] and absolute(resolved["nodes"]["keys"], folder)
    with under("controller"):
        _resolve(resolved["controller"], "controllers", Controller, folder)
    with under("master", "coupling"):
        _resolve(resolved["master"]["coupling"], "couplings", Coupling, folder)
    if (operator := resolved["operator"]) and operator["kind"] not in PATHS:
        target = operator.pop("target")
        with under("operator"):
            _resolve(operator, "operators", Operator, folder)
        operator["target"] = target
    for number, own in resolved["per_robot"].items():
        with under("per_robot", number):
            if "kind" in own:
                raise Mistake("cannot differ between robots. Give parameters only.", "kind")
            _resolve(whole := resolved["controller"] | own, "controllers", Controller, folder)
            own |= {key: whole[key] for key in own}
    resolved["metrics"] = {metric: _anchored(kind, folder) for metric, kind in resolved["metrics"].items()}
    for slot, owner in enumerate(owners(resolved)):
        with under(*slot_path(slot)[: 2 if "count" in owner else 3], "device"):
            _resolve(owner["device"], "devices", Device, folder)
    trial = Trial(name, validate(Settings, resolved))
    with under("operator", *["target"] if isinstance(trial.settings.operator, OperatorSpec) else ()):
        trial.path()
    starts = trial.starts()
    for where, delay in trial.recorded_delays().items():
        with under(*where):
            delay.read()
    trial.metrics()
    trial.signals()
    _check_devices(trial, starts)
    _check_real_devices(trial)
    _check_controller(trial)
    _check_coupling(trial)
    _check_operator(trial)
    return trial


def absolute(file: str, folder: Path) -> str:
    """A path from an experiment file in `folder`."""
    if os.sep == "/" and not (folder / file).exists():
        file = file.replace("\\", "/")  # written on Windows
    return os.path.abspath(folder / os.path.expanduser(file))  # noqa: PTH100, PTH111 (links stay as named)


def _anchor_files(section: Any, folder: Path) -> None:
    if isinstance(section, dict) and section.get("kind") == "recording" and "file" in section:
        section["file"] = absolute(section["file"], folder)
    elif isinstance(section, dict | list):
        for inner in section.values() if isinstance(section, dict) else section:
            if isinstance(inner, dict | list):
                _anchor_files(inner, folder)


def _anchored(kind: str, folder: Path) -> str:
    own = split_kind(kind)
    return f"{absolute(str(own[0]), folder)}:{own[1]}" if own else kind


def _resolve(spec: dict[str, Any], group: Group, base: type[Plugin], folder: Path) -> None:
    kind = _anchored(spec.pop("kind"), folder)
    with under("kind"):
        model = parameter_model(plugin := find(group, kind, base, PATHS if base is Operator else ()))
        if not any(p.kind is p.VAR_KEYWORD for p in inspect.signature(plugin).parameters.values()):
            raise Mistake(
                "has an __init__ of its own. Declare parameters as `k: float = 2.0`, and make state in start()."
            )
    for key in spec.keys() - model.model_fields.keys():
        if isinstance(getattr(plugin, key, None), int | float) and not hasattr(base, key):
            raise Mistake(f"is no parameter until it has a type. Write `{key}: float = …` in the class.", key)
    parameters = validate(model, spec, lambda file: absolute(file, folder)).model_dump()
    for name in file_keys(plugin, parameters):
        parameters[name] = absolute(parameters[name], folder)
    spec.clear()
    spec.update(kind=kind, **parameters)


def _check_devices(trial: Trial, starts: Sequence[Any]) -> None:
    for slot, (spec, device, start) in enumerate(zip(trial.device_specs(), trial.devices(), starts, strict=True)):
        role, kind = "robot" if slot else "master", spec.kind
        if role not in device.roles:
            raise Mistake(f"{kind} cannot be a {role}. `hil list` shows what can.", *slot_path(slot), "device")
        if not device.reaches(start):
            if not slot:
                raise Mistake(f"begins out of the reach of {kind}. Begin nearer the informed robot.", "operator")
            raise Mistake(f"is out of the reach of {kind}. Start nearer its origin.", *slot_path(slot), "start")
    if trial.settings.operator is None and 0 not in trial.real_slots() and not trial.devices()[0].dragged:
        raise Mistake("is missing, and a mock master needs one. Add waypoints, a recording or a pilot.", "operator")


def _check_real_devices(trial: Trial) -> None:
    if not (real := trial.real_slots()):
        return
    devices, taken = trial.devices(), set()
    if any(real) and isinstance(trial.settings.swarm.robots, Grid):
        raise Mistake("has motors, and a grid is of mocks. List real robots one by one.", "swarm", "robots", "device")
    for slot in real:
        device, where = devices[slot], (*slot_path(slot), "device")
        if any(getattr(type(device), name) is getattr(Device, name) for name in ("zero", "mock")):
            raise Mistake("needs zero() and mock() if it has motors, or `simulated = True` if it has none.", *where)
        if trial.device_specs()[slot].kind.startswith(OBJECT):
            raise Mistake("has motors, so the supervisor must find it too. Name it as my_file.py:Class.", *where)
        computer = (node := trial.nodes()[slot]) and endpoint(node).host
        if (address := device.address()) and (computer, address) in taken:
            raise Mistake(f"is {address}, which is in use above. Give each device its own.", *where)
        taken.add((computer, address))
    if trial.settings.rate < MIN_REAL_RATE:
        raise Mistake(f"is too low for real devices. Use at least {MIN_REAL_RATE} Hz.", "rate")
    for index, event in enumerate(trial.settings.events):
        if event.robot in real:
            raise Mistake("is a real robot, and events act on mocks only. Remove it.", "events", index, "robot")


def _check_law(law: type[Plugin], base: type[Plugin], methods: Mapping[str, str]) -> None:
    """It must have `methods`, each with its argument, and its messages must be sound."""
    for name, argument in methods.items():
        method = getattr(law, name)
        if method is getattr(base, name) or not callable(method) or len(inspect.signature(method).parameters) < 2:
            raise Mistake(f"has no method {name}(self, {argument}). Add it.", "kind")
    shared = {name for name, own in signals_of(law).items() if own.shared}
    if taken := shared & {"number", "age", "position", "velocity"}:
        raise Mistake(f"shares {taken.pop()}, which every message has. Rename that signal.")


def _check_coupling(trial: Trial) -> None:
    coupling = trial.coupling_class()
    signals = signals_of(coupling)
    with under("master", "coupling"):
        _check_law(coupling, Coupling, {"master": "end", "robot": "end"})
        if "age" in signals:
            raise Mistake("has a signal age, which the log has already. Rename it.")
        if coupling.commanded and getattr(signals.get(coupling.commanded), "shape", None) != (3,):
            raise Mistake(f"must declare {coupling.commanded} as signal(size=3).")
    for setup in trial.end_setups():
        trial.coupling(setup)


def _check_operator(trial: Trial) -> None:
    if isinstance(trial.settings.operator, OperatorSpec) and (operator := trial.mocked().operator_class()):
        with under("operator"):
            _check_law(operator, Operator, {"aim": "sight"})
            if "target" in signals_of(operator):
                raise Mistake("has a signal target, which the log has already. Rename it.")


def _check_controller(trial: Trial) -> None:
    controller = trial.controller_class()
    with under("controller"):
        _check_law(controller, Controller, {"step": "robot"})
    shared = {name: declared.shape for name, declared in signals_of(controller).items() if declared.shared}
    if controller.steered and shared.get(controller.steered) != (3,):
        raise Mistake(f"must declare {controller.steered} as signal(size=3, shared=True).", "controller")
    swarm = trial.settings.swarm
    if controller.needs_tree and not swarm.by_range and (closing := swarm.cycle()) is not None:
        kind = trial.settings.controller.kind
        raise Mistake(f"closes a cycle, but {kind} needs a tree. Remove it.", "swarm", "edges", closing)
    trial.controllers(trial.setups())


def remarks(trial: Trial) -> list[str]:
    """What a user should know of a trial that may run all the same."""
    found = list(motion.notes) if (motion := trial.motion()) else []
    found += [note for delay in trial.recorded_delays().values() for note in delay.read().notes]
    path, (lower, upper) = trial.path(), trial.room()
    offsets = path.points[: np.searchsorted(path.times, trial.settings.duration) + 1] - trial.anchor
    is_blind = not isinstance(trial.settings.operator, OperatorSpec)
    if is_blind and (beyond := max((lower - offsets).max(), (offsets - upper).max())) > 1e-6:
        mend = "Set operator.fit: true." if motion else "Move the waypoints in, or raise master.scale."
        found.append(f"The operator's path goes {beyond:.3g} m past the devices' workspace. {mend}")
    if trial.settings.operator and 0 in trial.real_slots():
        found.append("A person drives the real master. The operator section serves the rehearsal and --mock.")
    if motion and path.times[-1] > trial.settings.duration + 1 / trial.settings.rate:
        found.append(f"The trial plays {trial.settings.duration:g} s of a {path.times[-1]:.6g} s recording.")
    if any(event.time >= trial.settings.duration for event in trial.settings.events):
        found.append("An event comes after the end, so it never happens. Move it, or raise duration.")
    return found


def tell(trials: Sequence[Trial]) -> None:
    """Show the trials' remarks, each once."""
    for remark in dict.fromkeys(remark for trial in trials for remark in remarks(trial)):
        logging.getLogger("hil").warning(remark)
