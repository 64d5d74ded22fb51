"""JSON Schemas of profile and bench files, made from the sections that read them.

A section's types say what it holds once it is read. This adds the other ways to write that, and
the parts that a section leaves to later checks.
"""

import json
from collections.abc import Iterable
from typing import Any

from pydantic.json_schema import GenerateJsonSchema, JsonSchemaValue, models_json_schema
from pydantic_core import core_schema

from cellbench.bench.settings import BenchFile
from cellbench.dbc.mapping.partial import PartialSignals
from cellbench.dbc.settings import Selection, SentSignal, as_list
from cellbench.drivers.chambers.table import builtin_chambers
from cellbench.drivers.meters.settings import SERIAL_LINES
from cellbench.drivers.meters.table import builtin_meters
from cellbench.drivers.settings import MANUAL
from cellbench.drivers.table import builtin_drivers, builtin_table
from cellbench.models import builtin_models
from cellbench.profiles import builtin_profiles
from cellbench.profiles.loading.settings import BlockEntry, ParameterEntry, ProfileFile
from cellbench.profiles.steps import MAX_REPEAT
from cellbench.simulators import SimulationSettings
from cellbench.simulators.faults import KINDS
from cellbench.yamlfile import Section

_DRAFT = "http://json-schema.org/draft-07/schema#"  # the one that most editors know
_REFERENCE = "#/definitions/{model}"
_STRING = {"type": "string"}
_TEXT = {"type": ["string", "number"]}
_NULL = {"type": "null"}
_NUMERAL = r"^[-+]?([0-9][0-9_]*\.?[0-9_]*|\.[0-9]+)([eE][-+]?[0-9]+)?$|^0b[01_]+$"


def profile_schema() -> JsonSchemaValue:
    sections = _sections(ProfileFile, BlockEntry, ParameterEntry)
    profile, block = sections.pop("ProfileFile"), sections["BlockEntry"]
    steps = {"type": "array", "minItems": 1, "items": _any_of(_STRING, _section("BlockEntry"))}
    _retype(profile, "steps", steps)
    profile["required"] = ["steps"]
    parameter = _any_of(_TEXT, _NULL, {"type": "array", "items": _TEXT}, _section("ParameterEntry"))
    profile["properties"]["parameters"]["additionalProperties"] = parameter

    _retype(block, "steps", _any_of(steps, _NULL))
    _retype(block, "include", _any_of({"enum": builtin_profiles()}, _TEXT, _NULL))
    count = {"type": "integer", "minimum": 1, "maximum": MAX_REPEAT}
    worded = _matching(rf"\$|^\s*[0-9]+\s*({_any_case(['time', 'times', 'x'])})?\s*$")
    _retype(block, "repeat", _any_of(count, worded, _NULL))
    _require_either(block, "steps", "include")
    block["dependencies"] = {"for": ["in"], "in": ["for"], "unit": ["for"]}

    for key in ("unit", "time_unit", "time_is", "positive", "decimal"):
        choices = sections["CycleFile"]["properties"][key]["anyOf"][0]["enum"]
        _retype(sections["CycleFile"], key, _any_of(*_in_any_case(choices), _NULL))
    return _whole("cellbench profile", profile, sections)


def bench_schema() -> JsonSchemaValue:
    sections = _sections(BenchFile, SimulationSettings, PartialSignals)
    bench, instrument = sections.pop("BenchFile"), sections.pop("InstrumentSettings")
    table_file = _matching(rf"\.({_any_case(['yaml', 'yml'])})$")
    for role in ("load", "supply", "source"):
        drivers = [name for name in builtin_drivers() if builtin_table(name).kind == role]
        sections[role] = instrument | {"properties": dict(instrument["properties"])}
        _retype(sections[role], "driver", _any_of(*_in_any_case(drivers), table_file))
        _retype(bench, role, _section(role))
    chamber = sections["ChamberSettings"]
    _retype(chamber, "driver", _any_of(*_in_any_case([*builtin_chambers(), MANUAL]), table_file))
    is_manual = {"properties": {"driver": _any_of(*_in_any_case([MANUAL]))}}
    chamber |= {"required": ["driver"], "if": is_manual, "else": {"required": ["min_c", "max_c"]}}
    meter, meters = sections["MeterSettings"], [*builtin_meters(), SERIAL_LINES]
    _retype(meter, "driver", _any_of(*_in_any_case(meters), table_file))
    meter["properties"]["channels"]["propertyNames"] = {"pattern": "^[1-9][0-9]{0,3}$"}
    for device in (
        "switcher",
        "chamber",
        "sensors",
        "bms",
    ):  # a device may be absent, but not empty
        _retype(bench, device, bench["properties"][device]["anyOf"][0])
    _require_either(sections["SwitcherSettings"], "scpi", "can")
    _require_either(sections["SendSettings"], "message", "id")
    for name in ("Battery", "SimulationSettings"):
        _retype(sections[name], "model", _any_of({"enum": builtin_models()}, _TEXT, _NULL))

    _retype(bench, "simulation", _any_of(_section("SimulationSettings"), _NULL))
    _retype(sections["Fault"], "kind", {"enum": list(KINDS)})
    firmware = sections["FirmwareSettings"]
    _retype(firmware, "dbc", sections["BmsSettings"]["properties"]["dbc"])
    _retype(firmware, "reads", _section("PartialSignals"))
    _retype(firmware, "commands", _any_of(_section("PartialSignals"), _NULL))
    return _whole("cellbench bench file", bench, sections)


def as_text(schema: JsonSchemaValue) -> str:
    return json.dumps(schema, indent=2) + "\n"


class _AsWritten(GenerateJsonSchema):
    """Allows what a `Section` converts: shorthands, numbers for text, and text for numbers."""

    def field_title_should_be_set(self, schema: Any) -> bool:
        return False

    def default_schema(self, schema: core_schema.WithDefaultSchema) -> JsonSchemaValue:
        made = super().default_schema(schema)
        # An editor types a default in when it completes the key, which helps only for a value.
        if made.get("default") in (None, "") or isinstance(made["default"], dict | list):
            made.pop("default", None)
        return made

    def str_schema(self, schema: core_schema.StringSchema) -> JsonSchemaValue:
        return super().str_schema(schema) | _TEXT

    def int_schema(self, schema: core_schema.IntSchema) -> JsonSchemaValue:
        return super().int_schema(schema) | {"type": ["integer", "string"], "pattern": _NUMERAL}

    def float_schema(self, schema: core_schema.FloatSchema) -> JsonSchemaValue:
        return super().float_schema(schema) | {"type": ["number", "string"], "pattern": _NUMERAL}

    def bool_schema(self, schema: core_schema.BoolSchema) -> JsonSchemaValue:
        words = _any_case(["true", "false", "yes", "no", "on", "off"])
        bit = {"type": "integer", "minimum": 0, "maximum": 1}
        return _any_of({"type": "boolean"}, bit, _matching(f"^({words}|[tfynTFYN01])$"))

    def function_before_schema(
        self, schema: core_schema.BeforeValidatorFunctionSchema
    ) -> JsonSchemaValue:
        made = super().function_before_schema(schema)
        return _any_of(made["items"], made) if schema["function"]["function"] is as_list else made

    def model_schema(self, schema: core_schema.ModelSchema) -> JsonSchemaValue:
        made = super().model_schema(schema)
        del made["title"]
        made.pop("description", None)  # a docstring is for those who read the code
        if issubclass(schema["cls"], Selection) and made["required"] == ["signal"]:
            return _any_of(_STRING, {"type": "array", "minItems": 1, "items": _TEXT}, made)
        return _any_of(_TEXT, made) if schema["cls"] is SentSignal else made


def _sections(*roots: type[Section]) -> dict[str, JsonSchemaValue]:
    _, made = models_json_schema(
        [(root, "validation") for root in roots],
        ref_template=_REFERENCE,
        schema_generator=_AsWritten,
    )
    return dict(made["$defs"])


def _whole(title: str, root: JsonSchemaValue, sections: JsonSchemaValue) -> JsonSchemaValue:
    return {"$schema": _DRAFT, "title": title, **root, "definitions": sections}


def _retype(section: JsonSchemaValue, key: str, shape: JsonSchemaValue) -> None:
    description = section["properties"][key].get("description")
    section["properties"][key] = shape | ({"description": description} if description else {})


def _require_either(section: JsonSchemaValue, *keys: str) -> None:
    section["oneOf"] = [{"required": [key], "properties": {key: {"not": _NULL}}} for key in keys]


def _section(name: str) -> JsonSchemaValue:
    return {"$ref": _REFERENCE.format(model=name)}


def _any_of(*shapes: JsonSchemaValue) -> JsonSchemaValue:
    return {"anyOf": list(shapes)}


def _matching(pattern: str) -> JsonSchemaValue:
    return {"type": "string", "pattern": pattern}


def _in_any_case(choices: list[str]) -> list[JsonSchemaValue]:
    """The list is for an editor to offer, and the pattern allows the other spellings."""
    return [{"enum": choices}, _matching(f"^({_any_case(choices)})$")]


def _any_case(words: Iterable[str]) -> str:
    # A schema's patterns have no flag for this.
    return "|".join(
        "".join(f"[{c.lower()}{c.upper()}]" if c.isalpha() else f"[{c}]" for c in word)
        for word in words
    )
