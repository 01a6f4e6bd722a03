"""The JSON Schema of experiment files, from the same models that check them."""

from typing import Any

from ..analysis.metrics import METRICS, TIMING
from ..plugin import Group, parameter_model, plugins
from .settings import GRIPS, Settings
from .studies import Studies

# Items of lists are always written whole. Any other section may be split between the file and a trial.
_WHOLE = ("Member", "Waypoint", "Push", "Hold", "Direction", "Sphere", "Box")


def _loosen(node: Any) -> Any:
    """A part of Pydantic's schema, with the shorthands that files may use."""
    if isinstance(node, list):
        return [_loosen(item) for item in node]
    if not isinstance(node, dict):
        return node
    loose = {
        "anyOf" if key == "oneOf" else key: _loosen(value) for key, value in node.items() if key != "discriminator"
    }
    if {"constant", "independent"} & node.get("discriminator", {}).get("mapping", {}).keys():
        loose["anyOf"].append({"type": "number", "minimum": 0})
    return loose


def _spec(group: Group, **keys: object) -> dict[str, Any]:
    """A plug-in's name, or a mapping whose parameters are checked if its kind is installed. It may have `keys`."""
    installed = plugins(group)
    kind = {"anyOf": [{"enum": list(installed)}, {"type": "string", "pattern": r"\.py:\w+$"}]}
    cases = []
    for name, plugin in installed.items():
        own = parameter_model(plugin).model_json_schema()["properties"]
        for field in own.values():
            unit = field.pop("unit", "")
            field.pop("tune", None)
            field["description"] = field.get("description", "") + f" [{unit}]" * bool(unit)
        then = {"properties": {"kind": {}, **keys, **own}, "additionalProperties": False}
        cases.append({"if": {"properties": {"kind": {"const": name}}, "required": ["kind"]}, "then": then})
    return {"anyOf": [kind, {"type": "object", "properties": {"kind": kind, **keys}, "allOf": cases}]}


def _only_known_metrics() -> dict[str, Any]:
    """In a file that has no metrics of its own, `expect` can name only the built-in ones."""
    owner = {"type": "object", "required": ["metrics"]}
    one_has = {"not": {"additionalProperties": {"not": owner}}}
    inner = [{"required": [key], "properties": {key: one_has}} for key in ("trials", "scenarios")]
    known = {"expect": {"propertyNames": {"enum": [*METRICS, *TIMING]}}}
    each = {"additionalProperties": {"properties": known}}
    return {"if": {"anyOf": [owner, *inner]}, "else": {"properties": known | {"trials": each, "scenarios": each}}}


def schema() -> dict[str, Any]:
    """For editors to complete and check experiment files. `hil check` also checks what spans several keys."""
    settings, studies = _loosen(Settings.model_json_schema()), Studies.model_json_schema()
    parts = settings["$defs"] | studies["$defs"] | {"Device": _spec("devices"), "Spec": _spec("controllers")}
    parts["Coupling"] = _spec("couplings")
    parts["OperatorSpec"] = _spec("operators", target=parts["OperatorSpec"]["properties"]["target"])
    parts["Master"]["properties"]["coupling"] = {"$ref": "#/$defs/Coupling"}
    parts["Master"]["properties"]["hand"] = {"anyOf": [{"$ref": "#/$defs/Hand"}, {"enum": list(GRIPS)}]}
    for name, part in parts.items():
        if name not in _WHOLE:
            part.pop("required", None)
    for owner in ("Master", "Member", "Grid"):
        parts[owner]["properties"]["device"] = {"$ref": "#/$defs/Device"}
    parts["Waypoint"]["properties"]["name"]["type"] = ["string", "integer"]
    bounds = {"anyOf": [{"$ref": "#/$defs/Bounds"}, {"type": "null"}]}
    expected = dict.fromkeys(METRICS | TIMING, bounds) | {"connected": {"type": "boolean"}}
    sections = settings["properties"] | {
        "expect": {
            "type": "object",
            "properties": expected,
            "additionalProperties": {"anyOf": [bounds, {"type": "boolean"}]},
        }
    }
    parts["Sections"] = {"type": ["object", "null"], "properties": sections, "additionalProperties": False}
    named = {"type": "object", "additionalProperties": {"$ref": "#/$defs/Sections"}}
    scenario = parts["Sections"] | {"properties": sections | {"trials": named}}
    outline = {"scenarios": named | {"additionalProperties": scenario}, "trials": named | {"minProperties": 1}}
    return {
        "$schema": "http://json-schema.org/draft-07/schema#",
        "title": "swarm-hil experiment",
        "type": "object",
        "properties": sections | studies["properties"] | outline,
        "required": ["trials"],
        "additionalProperties": False,
        **_only_known_metrics(),
        "$defs": parts,
    }
